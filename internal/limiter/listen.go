package limiter

import (
	"math"
	"time"
)

const (
	// listenedTicks is for how many ticks a new limiter listens, which covers several probes of a
	// settled fleet. A queue that forms later shows as a rise in latency.
	listenedTicks = 4 * settledPeriods
	// Each window adds to the evidence the standard errors by which its calls were quicker, less
	// one. It takes away at most quietTick, since settled replicas probe at only some of the ticks.
	quietTick = 0.2
	// leastWander is how far a healthy latency is taken to wander, however steady it has been.
	leastWander = 0.12
	// longestDip is the call times for which a probe, at its longest, keeps calls quick.
	longestDip = 3 * (drainCalls + probeCalls)
	// listenLag is the call times by which a window is timed later than a probe's. A queue drains more
	// slowly while replicas with no limit feed it.
	listenLag = 0.5
)

// A listener notices the probes of other replicas. A replica that starts while a dependency is
// overloaded sees no rise in latency, but its calls are quicker whenever the others probe.
type listener struct {
	round   round
	active  bool          // the round is under way
	until   time.Duration // the end of its window
	next    time.Duration // no window is opened sooner
	ticks   int
	stopped bool
}

// listen times the calls that begin in each window.
func (l *Limiter) listen(at Moment) {
	e := &l.listener
	if !e.active {
		e.openIfDue(at, &l.knee.watch.recent)
		return
	}
	e.round.closed = at.Now >= e.until
	if !e.round.isComplete() {
		return
	}
	e.active = false
	if e.round.times.total >= fewestTimes-1 {
		r := e.round.result(at.Now)
		e.stopIfUnsteady(&r.reading, &l.knee.watch.recent)
		if !e.stopped {
			l.knee.judgeWindow(&r, at.Now)
		}
	}
}

// stopIfUnsteady ends the listening once calls have been quicker than the deepest probe could make them, by
// Little's law. They then have quick spells of their own, and one would sooner or later fall in a window.
func (e *listener) stopIfUnsteady(r, recent *reading) {
	change, stdErr := r.since(recent)
	if recent.calls > 0 && change < math.Log(deepCut)-stdErr {
		e.stopped = true
	}
}

func (e *listener) openIfDue(at Moment, usual *reading) {
	if e.stopped || e.ticks >= listenedTicks || at.Now < e.next || usual.calls == 0 || at.CPUBound {
		return
	}
	callTime := math.Exp(usual.time)
	period := periodFor(callTime)
	w, open := windowAt(at, period, callTime)
	if !open {
		return
	}
	lag := duration(listenLag * callTime)
	e.ticks++
	e.active, e.until, e.next = true, w.until+lag, at.Now+period/2
	e.round = round{wanted: math.MaxInt, after: w.drained + lag}
}

// judgeWindow adds a window to the evidence that other replicas are probing.
func (k *knee) judgeWindow(r *result, now time.Duration) {
	w := &k.watch
	if w.recent.calls == 0 || r.cpuBound || r.isMixed() || w.recent.isMixed() || k.baseline.isMixed() {
		return
	}
	rise, stdErr := r.since(&w.recent)
	// A latency that wanders by itself is often quicker in a window too. Where calls slow one another, it
	// also follows the number of them in flight, which varies by its square root.
	crowdError := 1 / math.Sqrt(w.recent.inFlight)
	noise := max(stdErr, w.unrest/2, crowdError/2, leastWander)
	evidence := max(-rise/noise-1, -quietTick)
	if r.calls < roundCalls/2 {
		evidence = min(evidence, sigmas) // So few calls can be quick by chance, and are no proof alone.
	}
	w.heard = max(0, min(w.heard, sigmas)+evidence) // Earlier windows never suffice without this one.
	if evidence > 0 {
		w.dipped, w.dipEnds = r.reading, now+duration(longestDip*math.Exp(w.recent.time))
	}
}

// showsOthersProbing reports whether calls were clearly quicker in the windows, and are slow again in a
// round that opened soon after. A dependency that has warmed up or recovered stays quick.
func (w *watch) showsOthersProbing(r *result, opened time.Duration) bool {
	if w.heard <= sigmas || opened > w.dipEnds {
		return false
	}
	rise, stdErr := r.since(&w.dipped)
	return rise > slightRise+sigmas*stdErr
}

// joinOthers limits callers to the size at which this round's calls would have been on target. The
// calls of the window become the baseline.
func (l *Limiter) joinOthers(r *result) {
	k := &l.knee
	k.rebase(k.watch.dipped)
	rise, _ := r.since(&k.baseline)
	l.limitCallers(r.inFlight*math.Exp(min(0, k.target()-rise)), r.reading)
}
