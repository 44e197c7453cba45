package limiter

import (
	"math"
	"time"
)

// generationCalls is the length of a generation, in call times. Few of a dependency's own calls take so long.
const generationCalls = 16

// generations count the calls in flight by their age. A call that has outlasted two of them is a straggler:
// it hangs, or is a slow kind of request among quick ones. Stragglers do not count against the callers'
// limit, since they would in time take every place and leave the dependency idle.
type generations struct {
	newest, previous generation
	began, length    time.Duration
	// silence is how long no call had ended when the newest began, and is added to its length. A
	// dependency that has stopped is then sent further calls ever more seldom.
	silence time.Duration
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

func (g *generations) end(call Call) {
	switch {
	case call.number >= g.newest.first:
		g.newest.inFlight--
	case call.number >= g.previous.first:
		g.previous.inFlight--
	}
}

// Age lets time pass, and reports whether that may have raised the limit. Begin and End let it pass too,
// but a limit that slow calls have filled sees neither. Call it regularly while callers wait.
func (l *Limiter) Age(now time.Duration) bool {
	g := &l.generations
	if g.length == 0 || now < g.began+g.length+g.silence {
		return false
	}
	g.previous, g.newest = g.newest, generation{first: l.begun + 1}
	g.began, g.silence = now, now-l.stall.since
	return l.stragglers() > 0
}

// stragglers returns the calls in flight that the limit leaves out. A backlog has none, since it is
// widened only on proof.
func (l *Limiter) stragglers() int {
	if l.backlog || !l.knee.proven {
		return 0
	}
	return l.inFlight - l.generations.newest.inFlight - l.generations.previous.inFlight
}

// counted returns the calls in flight that count against the size.
func (l *Limiter) counted() int { return l.inFlight - l.stragglers() }
