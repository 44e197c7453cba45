package job

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/limiter"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// unprovenCalls is a backlog's limit at a destination that has not answered yet. It is
// half of what a stage starts with, so that a dead destination cannot take all its workers.
const unprovenCalls = limiter.FirstLimit / 2

// A destination is one of the dependencies of a stage. It is guarded by the pool's lock.
type destination struct {
	table   *destinations
	name    string
	limiter *limiter.Limiter // nil while it is idle and has nothing worth keeping
	pacer   schedule.Pacer
	proven  bool // a call has succeeded
	calls   int
	heard   time.Duration // when it last ended a call, or became busy

	running list[*destinationCall]
	line    *schedule.Line // nil unless calls wait
	timer   *time.Timer    // for the next start, if that is all they wait for
	// held counts the calls that it has let through, and that have not ended. While it has a line,
	// full says that their number is what holds the line back, and atMax that it is the user's Max.
	held        atomic.Int32
	full, atMax atomic.Bool
	lease       lease

	link, inWaiting link[*destination]
}

// advisor returns the limiter, or nil if only the user's limits are to hold.
func (d *destination) advisor() *limiter.Limiter {
	if !d.table.stage.pool.Control.FollowsLimitersLocked() {
		return nil
	}
	return d.limiter
}

// limit returns how many calls may be held at once.
func (d *destination) limit(backlog bool) int {
	limit, bounds := math.MaxInt32, d.table.limits.Bounds
	if l := d.advisor(); l != nil {
		if own := l.Limit(backlog); own > 0 {
			limit = own
		}
		if backlog && !d.proven {
			limit = min(limit, unprovenCalls)
		}
	}
	if bounds.Max > 0 {
		limit = min(limit, bounds.Max)
	}
	return max(limit, bounds.Min)
}

// nextStart returns the time before which no call may be let through.
func (d *destination) nextStart() time.Duration {
	if d.table.stage.pool.Control.IsObserving() {
		return d.pacer.Next(d.table.limits.Rate, nil)
	}
	return d.pacer.Next(d.table.limits.Rate, d.limiter)
}

func (d *destination) hasRoom(backlog bool) bool { return int(d.held.Load()) < d.limit(backlog) }

// prepareLocked is called as a call comes.
func (d *destination) prepareLocked(now time.Duration) {
	t := d.table
	if d.limiter == nil {
		d.limiter = new(limiter.Limiter)
	}
	d.limiter.Least, d.limiter.LongestPause = t.limits.Min, longestPause(t.stage.attemptsFor(true))
	d.calls++
	t.noteCallLocked(d)
	if d.link.list != &t.busy && d.link.list != &t.silent {
		d.link.remove()
		d.heard = now
		t.busy.push(&d.link, d)
	}
}

func (d *destination) grantLocked(now time.Duration) {
	d.held.Add(1)
	d.pacer.Grant(d.table.limits.Rate, d.limiter, now)
}

// serveLocked lets through the waiting calls that may now go.
func (d *destination) serveLocked() {
	p := d.table.stage.pool
	for d.line != nil {
		w := p.scheduler.NextInLine(d.line).Client.(*wait)
		d.full.Store(!d.hasRoom(w.obstacle.(*destinationCall).backlog))
		d.atMax.Store(int(d.held.Load()) == d.table.limits.Max)
		if d.full.Load() {
			if w.listing.holder != nil {
				w.settleLocked() // The calls that hold the destination may all be waiting for w.
			}
			return
		}
		if early := d.nextStart() - p.Clock.Now(); early > 0 {
			d.serveAfterLocked(early)
			return
		}
		p.scheduler.ServeLine(d.line)
	}
}

func (d *destination) serveAfterLocked(delay time.Duration) {
	if d.timer != nil {
		d.timer.Reset(delay)
		return
	}
	p := d.table.stage.pool
	d.timer = time.AfterFunc(delay, func() {
		p.Lock()
		defer p.Unlock()
		d.serveLocked()
	})
}

// closeLineLocked is called once the line is empty.
func (d *destination) closeLineLocked() {
	if d.timer != nil {
		d.timer.Stop()
	}
	d.line, d.timer = nil, nil
	d.inWaiting.remove()
	if d.held.Load() == 0 {
		d.table.fileLocked(d, d.table.stage.pool.Clock.Now())
	}
}

// setAsideCallsLocked exempts the workers of a silent destination's running calls, so that they do
// not hold up the calls to other destinations.
func (d *destination) setAsideCallsLocked() {
	for c := range d.running.all {
		if c.absence.scope == nil {
			c.absence = c.scope.stepAsideLocked(true)
			c.scope.exemptWorkerLocked() // The end of the visit takes the exemption back.
		}
	}
	d.table.stage.dispatchLocked()
}

// expectedWait returns about how long a call that joined the line now would wait, or 0 if that is unknown.
func (d *destination) expectedWait(backlog bool, now time.Duration) time.Duration {
	gap := d.limiter.CallTime().Seconds() / float64(d.limit(backlog))
	for _, pace := range [...]float64{d.limiter.Pace(), d.table.limits.Rate.PerSecond()} {
		if pace > 0 {
			gap = max(gap, 1/pace)
		}
	}
	ahead := 0
	if d.line != nil {
		ahead = d.line.Len()
	}
	const longest = 365 * 24 * time.Hour
	queue := time.Duration(min(gap*float64(ahead), longest.Seconds()) * float64(time.Second))
	return max(0, d.nextStart()-now) + queue
}

// reasonLocked says why calls wait.
func (d *destination) reasonLocked() string {
	now, rate := d.table.stage.pool.Clock.Now(), d.table.limits.Rate
	left := max(0, d.nextStart()-now).Round(time.Millisecond)
	switch cause := d.limiter.Finding().Cause; {
	case d.atMax.Load():
		return "at its Max"
	case d.pacer.RateBinds(rate, now):
		return fmt.Sprintf("at its Rate of %d in %v", rate.N, rate.Per)
	case d.pacer.QuotaBinds(now):
		return fmt.Sprintf("it said that its quota is spent for another %v", left)
	case d.limiter.PausedUntil() > now:
		return fmt.Sprintf("it refuses every call, and is tried again in %v", left)
	case !d.full.Load() && d.limiter.Pace() == 0:
		return "it has lately refused calls, so their starts are spread out"
	case !d.full.Load():
		return fmt.Sprintf("it refuses more than about %.3g calls a second", d.limiter.Pace())
	case cause == limiter.Count:
		return "it refuses more calls at once"
	case cause == limiter.Queueing:
		return "more calls at once would only queue there"
	case !d.proven:
		return "it has not answered yet"
	}
	return "it has not yet shown that it can take more"
}

// A destinationCall is one run of a function at a destination, and the obstacle of its wait for that.
type destinationCall struct {
	plain
	destination *destination
	scope       *scope
	backlog     bool
	absence     absence

	number uint64
	ticket limiter.Call
	link   link[*destinationCall]
}

func (c *destinationCall) blocks(_ *wait, s *search) bool {
	d := c.destination
	full := d.atMax.Load() || !s.hard && d.full.Load()
	return full && s.leaseIsStuck(&d.lease, int(d.held.Load()))
}

func (c *destinationCall) remedy(*wait) (remedy, string) {
	return fail, fmt.Sprintf("destination %.60q of stage %q", c.destination.name, c.destination.table.stage.Name)
}

func (c *destinationCall) isAtMax(*wait) bool { return c.destination.atMax.Load() }

func (c *destinationCall) lendLocked(w *wait) bool {
	if c.isAtMax(w) {
		return false
	}
	w.withdrawLocked(schedule.Granted)
	c.destination.serveLocked()
	return true
}

func (c *destinationCall) endedLocked(w *wait, verdict schedule.Verdict) bool {
	d := c.destination
	c.absence.endLocked()
	if verdict == schedule.Granted {
		d.grantLocked(w.pool.Clock.Now())
	}
	if d.line.Len() == 0 {
		d.closeLineLocked()
	}
	return true
}

// enterDestination is called by a scope that holds a worker of s. It returns once the destination lets
// a call through, and the scope has a worker again: it holds none while it waits.
func (sc *scope) enterDestination(s *Stage, name string, repeat bool) (*destinationCall, error) {
	p, now := s.pool, s.pool.Now()
	c := &destinationCall{scope: sc, backlog: !sc.canBeRefused()}
	p.Lock()
	d := s.destinations.getLocked(name)
	c.destination = d
	d.prepareLocked(now)
	if d.line == nil && d.hasRoom(c.backlog) && d.nextStart() <= now {
		d.grantLocked(now)
		p.mu.Unlock() // Nothing was freed, so there is nothing to dispatch.
		return c, nil
	}
	if err := c.awaitTurnLocked(now, repeat); err != nil {
		return nil, err
	}
	if err := sc.acquire(s); err != nil {
		c.abandon()
		return nil, err
	}
	return c, nil
}

// awaitTurnLocked releases the lock, and blocks until the call is let through.
func (c *destinationCall) awaitTurnLocked(now time.Duration, repeat bool) error {
	sc, d, j := c.scope, c.destination, c.scope.job
	s, p, labels := d.table.stage, sc.pool(), label.From(sc)
	w := p.newWait(sc, nil)
	w.Stage, w.Admitted, w.Arrived, w.Async, w.Retry = s.State.Stage, true, now, sc.waitsAsData(), repeat && !d.limiter.NeedsFirstAttempt()
	// Only a job of which nothing has run may be refused.
	mayRefuse, patience := sc.isRoot() && !j.is(async) && j.last.Load() == 0, time.Duration(0)
	if mayRefuse {
		w.SetBudget(timeLeft(sc), p.maxWaitFor(labels), 0)
		patience = p.maxWaitFor(labels)
	}
	expected := d.expectedWait(c.backlog, now)
	sc.returnWorkerLocked()
	c.absence = sc.stepAsideLocked(c.mayBePassed(expected))
	c.absence.exemptPlaceLocked()

	if d.line == nil {
		d.line = new(schedule.Line)
		d.table.waiting.push(&d.inWaiting, d)
	}
	w.beginLocked(c)
	p.scheduler.Hold(d.line, &w.Waiter, j.identity(labels))
	if w.Budget > 0 && expected > w.Budget {
		w.withdrawLocked(w.Late())
	}
	d.serveLocked()
	w.settleLocked()
	p.Unlock()

	verdict := w.sleep(sc, patience, func() schedule.Verdict {
		if sc.Err() == nil {
			return schedule.MaxWait
		}
		return schedule.Abandoned
	})
	// For a job of Pool.Do this wait counts as the job's own time and not as queueing, so that the
	// limiter of its kind sees the wait grow.
	if waited := w.noteQueued(sc, labels, s.Name); j.entry != &p.entry || sc.nested() {
		sc.noteQueued(waited)
	}
	switch {
	case verdict == schedule.Granted:
		return nil
	case w.err != nil:
		return w.err
	case verdict == schedule.Abandoned:
		return notStarted(sc)
	}
	return j.turnAway(verdict, expected)
}

// After more than mostInStreak calls in a row to one destination, the next job is assumed to call
// the same one.
const mostInStreak = 32

// mayBePassed reports whether later jobs should be started while this call waits. That helps only
// if they call other destinations. If they join this line they fill memory, and use up any time-out
// that they have. A user who names destinations is assumed to have several.
func (c *destinationCall) mayBePassed(expected time.Duration) bool {
	t, left := c.destination.table, timeLeft(c.scope)
	if left > 0 && c.destination.proven && expected > left/2 {
		return false
	}
	return t.streak <= mostInStreak || left == 0 && !c.scope.isRouted()
}

// beginLocked is called as the function starts.
func (c *destinationCall) beginLocked(at limiter.Moment, repeat bool) {
	d := c.destination
	c.number = d.pacer.Start(d.table.limits.Rate, at.Now)
	c.ticket = d.limiter.Begin(at, limiter.Caller{Backlog: c.backlog, Repeat: repeat})
	d.running.push(&c.link, c)
	if d.link.list == &d.table.silent { // This call has yet to be set aside.
		d.table.fileLocked(d, at.Now)
	}
}

// endLocked is called as the function returns.
func (c *destinationCall) endLocked(at limiter.Moment, result limiter.Outcome, after time.Duration) {
	d := c.destination
	d.limiter.End(at, c.ticket, result, after)
	c.link.remove()
	c.absence.endLocked()
	switch result {
	case limiter.Succeeded:
		d.proven, d.table.silences = true, 0
	case limiter.Refused:
		d.table.careful.Store(true)
	}
	d.releaseLocked(at.Now)
}

// abandon is for a call that was let through, and will not start.
func (c *destinationCall) abandon() {
	p := c.scope.pool()
	p.Lock()
	defer p.Unlock()
	c.destination.pacer.Revoke()
	c.destination.releaseLocked(p.Clock.Now())
}

func (d *destination) releaseLocked(now time.Duration) {
	d.held.Add(-1)
	d.table.fileLocked(d, now)
	d.serveLocked()
}
