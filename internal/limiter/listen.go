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
	// one. It adds at most loudTick, so that no single window is proof. It takes away at most
	// quietTick, since settled replicas probe at only some of the ticks.
	loudTick, quietTick = sigmas, 0.2
)

// A listener notices the probes of other replicas. A replica that starts while a dependency is
// overloaded sees no rise in latency, but its calls are quicker whenever the others probe.
type listener struct {
	round  round
	active bool          // the round is under way
	until  time.Duration // the end of its window
	next   time.Duration // no window is opened sooner
	ticks  int
}

// listen times the calls that begin in each window. It changes no limit until they are clearly quicker.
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
		l.judgeWindow(&r)
	}
}

func (e *listener) openIfDue(at Moment, usual *reading) {
	if e.ticks >= listenedTicks || at.Now < e.next || usual.calls == 0 || at.CPUBound {
		return
	}
	callTime := math.Exp(usual.time)
	period := periodFor(callTime)
	w, open := windowAt(at, period, callTime)
	if !open {
		return
	}
	e.ticks++
	e.active, e.until, e.next = true, w.until, at.Now+period/2
	e.round = round{wanted: math.MaxInt, after: w.drained}
}

// judgeWindow starts to limit callers once the windows have shown a queue that others keep short.
func (l *Limiter) judgeWindow(r *result) {
	k, w := &l.knee, &l.knee.watch
	usual := w.recent
	if usual.calls == 0 || r.cpuBound || r.isMixed() || usual.isMixed() || k.baseline.isMixed() {
		return
	}
	rise, stdErr := r.since(&usual)
	// A latency that wanders by itself is often quicker in a window too.
	noise := max(stdErr, w.unrest/2, slightRise/2)
	w.heard = max(0, w.heard+min(max(-rise/noise-1, -quietTick), loudTick))
	if w.heard <= sigmas {
		return
	}
	k.rebase(r.reading)
	l.limitCallers(k.size, usual)
}
