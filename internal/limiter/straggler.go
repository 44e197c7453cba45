package limiter

import (
	"math"
	"time"
)

// A generation lasts generationCalls call times, and the latest youngGenerations are counted. Few of a
// dependency's own calls outlast them all. Several short ones free their places more evenly than one long one.
const generationCalls, youngGenerations = 6, 4

// generations count the calls in flight by their age. A call from before the young ones is a straggler:
// it hangs, or is a slow kind of request among quick ones. Stragglers do not count against the callers'
// limit, since they would in time take every place and leave the dependency idle.
type generations struct {
	young         [youngGenerations]generation // newest first
	stragglers    int
	began, length time.Duration
	served        time.Duration // when the latest call to succeed began
}

// A generation is the calls that began in one span of time.
type generation struct {
	first    uint64 // the number of its first call
	inFlight int
}

// setLength follows the latest latency too, so that calls which wait in a long queue do not become stragglers.
func (g *generations) setLength(baseline, latest *reading) {
	g.length = duration(generationCalls * math.Exp(max(baseline.time, latest.time)))
}

func (g *generations) begin() { g.young[0].inFlight++ }

func (g *generations) end(call Call, outcome Outcome) {
	if outcome == Succeeded {
		g.served = max(g.served, call.began)
	}
	for i := range g.young {
		if call.number >= g.young[i].first {
			g.young[i].inFlight--
			return
		}
	}
	g.stragglers--
}

// Age lets time pass, and reports whether that may have raised the limit. Begin and End let it pass too,
// but a limit that slow calls have filled sees neither. Call it regularly while callers wait.
func (l *Limiter) Age(now time.Duration) bool {
	g := &l.generations
	// Calls are stragglers only if later ones are served. So a dependency that has slowed or stopped
	// has ever longer generations.
	unserved := max(0, g.began-g.served)
	if g.length == 0 || now < g.began+g.length+unserved {
		return false
	}
	g.stragglers += g.young[youngGenerations-1].inFlight
	copy(g.young[1:], g.young[:])
	g.young[0], g.began = generation{first: l.begun + 1}, now
	return l.stragglers() > 0
}

// stragglers returns the calls in flight that the limit leaves out. A backlog has none, since it is
// widened only on proof.
func (l *Limiter) stragglers() int {
	if l.backlog || !l.knee.proven {
		return 0
	}
	return l.generations.stragglers
}

// counted returns the calls in flight that count against the size.
func (l *Limiter) counted() int { return l.inFlight - l.stragglers() }
