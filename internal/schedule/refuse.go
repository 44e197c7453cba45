package schedule

import (
	"math"
	"time"
)

// A queue is first come, first served while it can catch up, which gives the
// shortest tail. While arrivals outrun it, serving in order would make everyone
// late, so the newest go first and the rest keep their place in case it was a
// burst. Once the queue has stood for several budgets it was no burst, and it is
// cut to a small part of the budget. Waiters with no budget are never refused
// below the queue limit, and neither is a job that has been admitted.
//
// Each lane is judged apart, so a class that gets its turns in time is not
// refused for the sake of one that does not.
const (
	// shortWait is the part of its budget that a job may spend in a queue that
	// is not catching up.
	shortWait = 0.08
	// bunchGap is the gap between bunches of arrivals on a full CPU, which is a time slice or two.
	// A queue shorter than that leaves cores idle, so a job may wait that long, up to twice its
	// shortWait.
	bunchGap = 20 * time.Millisecond
	// A queue of shortCalls call times keeps a full dependency busy.
	shortCalls = 2
	// burstWait is the part of its budget for which a job waits out a burst.
	burstWait = 0.7
	// A queue stands once it has lasted standingBudgets budgets, or one budget
	// and standingTime if that is sooner. Cutting it then costs a real burst only
	// a few percent of its jobs.
	standingBudgets = 5
	standingTime    = time.Second
	// benefitOfDoubt multiplies the time before a queue counts as standing, if arrivals are not
	// seen to exceed its capacity.
	benefitOfDoubt = 8
	// longestWait keeps a wait at a very low rate within a Duration.
	longestWait = 365 * 24 * time.Hour
)

// A Verdict is how a wait ended.
type Verdict uint8

// The verdicts. Those from Deadline to Closed are refusals.
const (
	Granted   Verdict = iota
	Deadline          // its turn would come after its deadline
	MaxWait           // or after its maximum wait
	Standing          // the queue is not draining
	Goal              // its wait would break the latency goal
	QueueFull         // the queue is at its limit
	Closed
	Abandoned // its context ended before it was admitted
	Waiting   // no verdict yet
)

// Counts has the jobs that were never admitted, by verdict.
type Counts [Waiting]uint64

// Total returns their number.
func (c *Counts) Total() (total uint64) {
	for _, n := range c {
		total += n
	}
	return total
}

// Conditions is what the policy knows of the service behind a queue.
type Conditions struct {
	// Rate is the jobs a second that it can serve, or 0 if unknown.
	Rate float64
	// Overloaded is whether arrivals outrun that rate.
	Overloaded bool
}

// SetBudget gives a waiter its budget, from the time to its deadline and its
// maximum wait, where zero is none. It returns how long the job may usefully
// wait if the work itself takes up to service. If that time runs out, the owner calls
// [Scheduler.Withdraw] with [Waiter.Late].
func (w *Waiter) SetBudget(untilDeadline, maxWait, service time.Duration) (patience time.Duration) {
	// service is an estimate for all jobs, so one with a tight deadline may still wait for half of
	// its time.
	w.Budget, patience = untilDeadline, max(untilDeadline-service, untilDeadline/2)
	if w.ByMaxWait = maxWait > 0 && (untilDeadline == 0 || maxWait < patience); w.ByMaxWait {
		w.Budget, patience = maxWait, maxWait
	}
	return patience
}

// Late returns the verdict on the waiter if its turn comes too late.
func (w *Waiter) Late() Verdict {
	if w.ByMaxWait {
		return MaxWait
	}
	return Deadline
}

// There is one rule for refusal: the wait that a job can expect is more than the
// wait that it is allowed. The verdict names what set the allowance.

// judge says whether a job that arrives now should join q.
func (q *queue) judge(w *Waiter, patience time.Duration) Verdict {
	l := q.lane
	if w.Budget == 0 || l.Rate <= 0 {
		return Waiting
	}
	expected := time.Duration(min(float64(q.ahead())/l.Rate, longestWait.Seconds()) * float64(time.Second))
	// A tenant that keeps emptying its own queue only comes in bursts.
	lasting := len(l.queues) == 1 || w.Arrived-q.since > l.short(w)
	standing := lasting && l.stands(w.Arrived, w)
	if l.Overloaded && !standing && w.Allowance == 0 {
		expected = 0 // The newest go first.
	}
	return l.refusal(w, expected, patience, standing, l.short(w))
}

// overdue returns a waiter that has been in q too long, or nil.
func (q *queue) overdue(now time.Duration) (*Waiter, Verdict) {
	w, l := q.timed.oldest, q.lane
	if w == nil {
		return nil, Waiting
	}
	var patience time.Duration // Otherwise its own timer ends the wait.
	if l.Overloaded {
		patience = time.Duration(burstWait * float64(w.Budget))
	}
	// Twice what judge allows, so that most refusals are made on arrival.
	verdict := l.refusal(w, now-w.Arrived, patience, l.stands(now, w), 2*l.short(w))
	if verdict == Waiting {
		return nil, Waiting
	}
	return w, verdict
}

// refusal compares the expected wait with each limit on it, and returns the verdict of the first
// that is exceeded, or Waiting. An Allowance or a patience of 0 is no limit.
func (l *lane) refusal(w *Waiter, expected, patience time.Duration, standing bool, short time.Duration) Verdict {
	switch {
	case standing && expected > short:
		return Standing
	case w.Allowance > 0 && expected > w.Allowance:
		return Goal
	case patience > 0 && expected > patience:
		return w.Late()
	}
	return Waiting
}

// ahead returns how many of its lane would go before a job that joined q now. Those
// with no budget get every other turn, and each other tenant as many as this one.
func (q *queue) ahead() int {
	return min((q.timed.len+min(q.patient.len, q.timed.len+1))*len(q.lane.queues), q.lane.len)
}

// short returns how long a job may wait in a queue that is not catching up.
func (l *lane) short(w *Waiter) time.Duration {
	part := time.Duration(shortWait * float64(w.Budget))
	short := max(part, min(bunchGap, 2*part))
	if l.kind != nil && l.kind.IsLimited() {
		// A client that hangs up sets no deadline, and may be far less patient than a maximum wait.
		short = min(short, shortCalls*l.kind.Limiter.CallTime())
	}
	return short
}

// A backlog follows whether a lane is keeping up with its jobs that have a budget.
type backlog struct {
	Conditions
	backlogged bool
	since      time.Duration // when backlogged was set
	latest     time.Duration // the last arrival of a job with a budget
	price      float64       // of its latest job
	leftBefore uint64        // its class's callers who had left at the last review
	flow
}

// A flow counts the jobs that have queued in a lane. The counts and their time span decay by the
// same factor, so their ratios are recent rates.
type flow struct {
	arrived, served, refused, seconds float64
	left                              float64 // callers of its class who hung up, in any queue or later
	unopposed                         float64 // the cost served while no higher rank waited
}

func (l *lane) stands(now time.Duration, w *Waiter) bool {
	age, budget := now-l.since, w.Budget
	if !l.Overloaded {
		age /= benefitOfDoubt
	}
	return l.backlogged && (age/standingBudgets > budget || age > max(budget, standingTime))
}

// review brings a lane's conditions up to date with c, those of its resource. A lane that shares
// the resource is overloaded only if it is itself falling behind, and by more than leftBelow: the
// cost a second that was served to lower ranks while no higher rank waited.
func (l *lane) review(c Conditions, shared bool, leftBelow float64, now, elapsed time.Duration) {
	// The counts remember about memoryJobs served jobs, within leastMemory and longestMemory
	// seconds. That is long enough to give a rate, and short enough to follow a step in the load.
	const leastMemory, longestMemory, memoryJobs, sigmas = 0.3, 10.0, 30, 3
	l.seconds += elapsed.Seconds()
	rate := l.served / max(l.seconds, leastMemory/2)
	if shared && (l.kind == nil || !l.kind.IsLimited()) {
		outrun := l.arrived-l.served > sigmas*math.Sqrt(l.served+1)
		behind := (l.refused > 1 || l.isBehind(now)) && (l.arrived-l.served)*l.price >= leftBelow*l.seconds
		if c.Overloaded = (c.Overloaded || outrun) && behind; c.Overloaded {
			c.Rate = max(rate, 1/longestMemory)
		}
	}
	if c.Overloaded && !l.Overloaded && l.timed > 0 {
		l.since = l.latest // Until now the queue was catching up, so that time does not count as standing.
	}
	l.Conditions = c
	l.noteIfDrained()
	kept := math.Exp(-elapsed.Seconds() / min(max(memoryJobs/rate, leastMemory), longestMemory))
	l.arrived, l.served, l.refused, l.seconds = kept*l.arrived, kept*l.served, kept*l.refused, kept*l.seconds
	l.left, l.unopposed = kept*l.left, kept*l.unopposed
}

func (l *lane) isBehind(now time.Duration) bool {
	for _, q := range l.inspected() {
		if w := q.timed.oldest; w != nil && now-w.Arrived > l.short(w) {
			return true
		}
	}
	return false
}

// noteIfDrained ends a backlog. An overloaded queue that is kept short empties
// now and then by chance, which does not count.
func (l *lane) noteIfDrained() {
	if l.timed == 0 && !l.Overloaded {
		l.backlogged = false
	}
}

// RetryAfter returns about how long the work ahead of a refused job will take.
func (s *Scheduler) RetryAfter(w *Waiter) time.Duration {
	const soonest, latest = 10 * time.Millisecond, time.Hour
	retry := s.Service
	if w.queue != nil && w.queue.lane.Rate > 0 {
		l := w.queue.lane
		retry += time.Duration(min(float64(l.len)/l.Rate, latest.Seconds()) * float64(time.Second))
	}
	return max(retry, soonest).Round(time.Millisecond)
}

// Reason says in words why a job was refused for overload.
func (v Verdict) Reason() string {
	return [Waiting]string{
		Deadline:  "the job would miss its deadline",
		MaxWait:   "the job would wait longer than the maximum",
		Standing:  "its queue is not draining",
		Goal:      "the job would break the latency goal",
		QueueFull: "its queue is full",
	}[v]
}
