package limiter

import "math"

const (
	// usualCallTimes is how far back the usual cost of a call reaches.
	usualCallTimes = 300
	// trustedCallTimes is how long callers must have had no limit for their calls to count as usual. A limiter
	// that starts in an overload has only seen calls that queued, and mostly sets a limit sooner.
	trustedCallTimes = 20
	// passedLapse is the factor by which a slow spell is forgotten in each round. It halves the spell's latency
	// in 350 rounds, which outlasts the gaps between the spells of most workloads.
	passedLapse = 0.998
	// quickestLapse is the same for the quickest round. It is brief, since replicas must soon give way to a queue that stays.
	quickestLapse = 0.9
	// recentKept weights the throughput towards the last five rounds, so that a run of quick calls does not set it.
	recentKept = 0.8
	// bestLapse is the factor by which the best throughput is forgotten in each round.
	bestLapse = 0.99
	// floorMargin offsets the seconds of the quickest round, which history.leastSize subtracts from a call's cost.
	floorMargin = 1.3
)

// A history is what calls have taken over a long time. Real latency comes in spells, such as a run
// of cache hits or of one tenant's large requests, so a few rounds can be far from the usual with no queue.
type history struct {
	// These are of callers who had no limit.
	usual  work    // of the rounds up to the end of the last slow spell
	spell  work    // of the rounds since, which may be the start of an overload
	peak   float64 // the seconds of the slowest of those
	passed float64 // the seconds of the slowest round whose spell ended by itself

	// These are of every round but a probe's.
	recent   work
	best     float64 // the highest throughput of recent
	quickest float64 // the seconds of the quickest round
}

// work sums some rounds.
type work struct {
	seconds  float64
	finished float64 // calls
	busy     float64 // seconds, summed over the calls in flight
}

func workOf(r *result) work {
	finished := r.finishing * r.seconds
	return work{seconds: r.seconds, finished: finished, busy: finished * math.Exp(r.cost)}
}

// add keeps the given share of the sums so far.
func (w *work) add(more work, kept float64) {
	w.seconds = kept*w.seconds + more.seconds
	w.finished = kept*w.finished + more.finished
	w.busy = kept*w.busy + more.busy
}

// cost returns the mean seconds of a call.
func (w *work) cost() float64 { return max(w.busy/max(w.finished, 1), shortestCall) }

// callTimes returns how long the rounds lasted, in units of that mean.
func (w *work) callTimes() float64 { return w.seconds / w.cost() }

// followSpell notes a round of callers who have no limit. A slow spell ends with a round that is back at the baseline.
func (h *history) followSpell(r *result, base *reading) {
	h.passed *= passedLapse
	h.peak = max(h.peak, math.Exp(r.time))
	h.spell.add(workOf(r), 1)
	if rise, stdErr := r.since(base); rise >= slightRise+stdErr {
		return
	}
	h.passed = max(h.passed, h.peak)
	h.usual.add(h.spell, math.Exp(-h.spell.callTimes()/usualCallTimes))
	h.dropSpell()
}

func (h *history) dropSpell() { h.spell, h.peak = work{}, 0 }

func (h *history) isTrusted() bool { return h.usual.callTimes() >= trustedCallTimes }

// hasPassedBefore reports whether a latency, as a logarithm, is one that has come and gone with no limit.
func (h *history) hasPassedBefore(logTime float64) bool {
	return math.Exp(logTime-slightRise) < h.passed
}

// follow notes any round but a probe's.
func (h *history) follow(r *result) {
	h.recent.add(workOf(r), recentKept)
	h.best = max(bestLapse*h.best, h.recent.finished/max(h.recent.seconds, shortestCall))
	h.quickest /= quickestLapse
	if seconds := math.Exp(r.time); h.quickest == 0 || seconds < h.quickest {
		h.quickest = seconds
	}
}

// forgetThroughput is for a dependency that can no longer finish what it did.
func (h *history) forgetThroughput() { h.recent, h.best = work{}, 0 }

// leastSize returns the calls in flight that the best throughput needs at the usual cost, by Little's law. It keeps the
// size up when a spell of quick calls has drawn the baseline too low. The usual cost may include a wait behind
// other replicas' calls, but that wait is no longer than the quickest round, which is therefore taken off.
func (h *history) leastSize() float64 {
	if !h.isTrusted() {
		return 0
	}
	return floorMargin * h.best * (h.usual.cost() - h.quickest)
}
