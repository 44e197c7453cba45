package limiter

import (
	"math"
	"time"
)

const (
	// listenedTicks is for how many ticks a new limiter listens. Replicas that it crowds probe at every one,
	// and a queue that forms later shows as a rise in latency.
	listenedTicks = 16
	// enoughEvidence is the logarithm of the odds at which the others are taken to be probing. Each window
	// takes quietTick from the evidence, so that chance does not add up.
	enoughEvidence, quietTick = 7, 1
	// unqueuedSpread is a spread of calls that have next to no wait in common, so that no probe could shorten them.
	unqueuedSpread = 0.6
	// blockCalls is the fewest calls whose quickest stands for the lower edge of the latency.
	blockCalls = 6
	// abruptFall, in call times, is a fall of that edge from one call to the next that no draining queue makes.
	// The calls then have quick spells of their own, such as cache hits, and one would sooner or later fall in a window.
	abruptFall = 0.55
	// After a window the edge must come back by recoveredShare of its dip, within recoveryCalls call times.
	// A dependency that has warmed up or recovered stays quick.
	recoveredShare, recoveryCalls = 0.3, 6
)

// A listener notices the probes of other replicas. A replica that starts while a dependency is overloaded sees no
// rise in latency. But no call is quicker than its wait in the queue, except in the windows in which the others empty it.
type listener struct {
	window
	ticks   int
	open    bool // the window has not been judged yet
	stopped bool

	between quickest    // of the calls that began since the last window
	blocks  [2]quickest // of the latest calls, newest first
	highest float64     // the highest edge among the blocks since the last window
	dip     dip         // of the latest window

	evidence float64
}

// quickest is the least seconds that any of some calls took.
type quickest struct{ seconds, calls float64 }

func (q *quickest) add(took float64) {
	if q.calls == 0 || took < q.seconds {
		q.seconds = took
	}
	q.calls++
}

// A dip counts the calls of a window that were clearly quicker than all of those before it.
type dip struct {
	floor         float64 // the seconds below which a call is quick
	before, begun float64 // the calls before the window, and in it
	quick         runningMean
}

// evidence returns the logarithm of the odds against so many of the quickest calls all falling in the window by chance.
func (d *dip) evidence() (sum float64) {
	for i := range int(d.quick.count) {
		sum += math.Log(1 + d.before/max(1, d.begun-float64(i)))
	}
	return sum
}

// listen opens and judges the windows, and sets a limit once they show other replicas.
func (l *Limiter) listen(at Moment) {
	e, callTime := &l.listener, l.callTime.mean
	switch {
	case e.stopped || at.Now < e.refilled:
	case !e.open:
		e.openIfDue(at, &l.knee, callTime)
	case e.hasRecovered():
		e.judgeWindow()
		if e.evidence > enoughEvidence {
			l.joinOthers()
		}
	case at.Now > e.refilled+duration(recoveryCalls*callTime):
		e.open = false
	}
}

func (e *listener) openIfDue(at Moment, k *knee, callTime float64) {
	if e.ticks >= listenedTicks || k.rounds == 0 || k.usual().spread > unqueuedSpread || at.CPUBound {
		return
	}
	w, open := windowAt(at, periodFor(callTime), callTime)
	if !open {
		return
	}
	floor := min(e.floor(k.tail.seconds), k.usual().quick()-leastDip*callTime)
	e.ticks++
	e.window, e.open = w, true
	e.dip, e.between, e.highest = dip{floor: floor, before: e.between.calls}, quickest{}, 0
}

// floor returns the seconds that a call must be under to stand out from those since the last window. An edge that has
// wandered by more than chance must be passed by as much again.
func (e *listener) floor(tail float64) float64 {
	const chanceTails = 2 // about the range of the edges of some blocks of exponential calls
	lowest := e.between.seconds
	return lowest * min(1-leastDip, (lowest+chanceTails*tail)/max(e.highest, shortestCall))
}

func (e *listener) isTiming(began time.Duration) bool {
	return e.open && began >= e.drained && began < e.until
}

func (e *listener) begin(now time.Duration) {
	if e.isTiming(now) {
		e.dip.begun++
	}
}

// end is told how many seconds a successful call took.
func (e *listener) end(call Call, took float64, k *knee, callTime float64) {
	e.followEdge(took, callTime, k.usual().spread < alikeStep)
	if call.began >= e.refilled {
		e.between.add(took)
	} else if e.isTiming(call.began) && took < e.dip.floor {
		e.dip.quick.add(took, math.MaxInt)
	}
}

func (e *listener) followEdge(took, callTime float64, alike bool) {
	edge := e.blocks[1].seconds
	if e.blocks[0].calls > 0 {
		edge = min(edge, e.blocks[0].seconds)
	}
	if alike {
		callTime = edge // A few slow calls raise the mean, and would hide a fall of all the others.
	}
	e.stopped = e.stopped || edge-took > abruptFall*callTime
	e.blocks[0].add(took)
	if e.blocks[0].calls == blockCalls {
		e.highest = max(e.highest, e.blocks[0].seconds)
		e.blocks = [2]quickest{{}, e.blocks[0]}
	}
}

func (e *listener) hasRecovered() bool {
	quick := e.dip.quick
	back := quick.mean + recoveredShare*(e.dip.floor-quick.mean)
	return quick.count == 0 || e.between.calls >= fewestTimes && e.blocks[1].seconds > back
}

func (e *listener) judgeWindow() {
	e.open = false
	if e.dip.before < roundCalls/2 {
		return
	}
	e.evidence = max(0, e.evidence+e.dip.evidence()-quietTick)
}

// joinOthers takes the quick calls of the latest window for the baseline, and limits callers to what they would need without a queue.
func (l *Limiter) joinOthers() {
	// heardError is that baseline's standard error, as a share of a call's own time.
	const heardError = 0.15
	k, quick := &l.knee, l.listener.dip.quick
	before := *k.usual()
	base := before
	base.time, base.calls = math.Log(max(quick.mean, shortestCall)), quick.count
	own := k.meanTime(&base)
	base.cost, base.variance = math.Log(own), square(heardError*own/base.quick())
	k.rebase(base)
	k.history = history{} // The calls that it records had queued.
	l.limitCallers(min(before.inFlight, max(1, before.finishing*own*math.Exp(leastTarget))), before)
}
