package job

import "github.com/tandem-pool/tandem/internal/schedule"

// A claim is something that an input must have before its flow starts, and keeps until it ends.
type claim interface {
	obstacle
	// joinLocked asks for the claim on behalf of sc, and reports whether sc has it at once.
	joinLocked(sc *scope) bool
	// holdLocked keeps a wait in a line until the claim answers the wait.
	holdLocked(*wait)
	// stage returns the first stage of the flow.
	stage() *Stage
	// leave releases the claim, or withdraws the request for it.
	leave()
}

// A claimer returns the claim of an input. It runs the user's code, and may panic.
type claimer[I any] interface{ claimFor(I) claim }

// A claimant is the first stop and the runner of a task that needs a claim.
type claimant struct {
	runner
	claim claim
	then  stop
}

func (c *claimant) queueLocked(t *task) {
	t.flags.Or(awaited)
	if c.claim.joinLocked(&t.scope) {
		c.then.queueLocked(t)
		return
	}
	w := t.waitFor(t.entry.first)
	t.wait.next = c.then
	t.bePassedLocked()
	w.beginLocked(c.claim)
	c.claim.holdLocked(w)
	w.settleLocked()
}

// finish publishes the result before it releases the claim, so that the results of one key also
// appear in order.
func (c *claimant) finish(err error) {
	c.runner.finish(err)
	c.claim.leave()
	c.then = nil // The job's context may outlive the job, and must not keep this alive.
}

// awaitClaim blocks a caller until it has the claim. For a new job that is part of its wait at the door.
func (sc *scope) awaitClaim(c claim) error {
	p, j := sc.pool(), sc.job
	j.flags.Or(awaited)
	arrived := p.Now()
	p.Lock()
	defer p.Unlock()
	if c.joinLocked(sc) {
		return nil
	}
	w := p.newWait(sc, c.stage())
	w.Admitted, w.Arrived = !sc.isRoot(), arrived
	patience := p.maxWaitFor(j.labels)
	switch {
	case w.Admitted:
		patience = 0
	case p.scheduler.IsClosed():
		return j.refuseLocked(nil, schedule.Closed)
	case !p.scheduler.CanHoldCaller(w.Stage):
		return j.refuseLocked(w, schedule.QueueFull)
	}
	w.beginLocked(c)
	c.holdLocked(w)
	w.settleLocked()

	p.Unlock()
	verdict := w.sleep(sc, patience, func() schedule.Verdict {
		if sc.Err() == nil {
			return schedule.MaxWait
		}
		return schedule.Abandoned
	})
	sc.noteQueued(w.noteQueued(sc, j.labels, w.stage.Name))
	p.Lock()
	switch {
	case verdict == schedule.Granted:
		return nil
	case w.Admitted && w.err == nil:
		return notStarted(sc)
	}
	return j.refusalLocked(w, verdict)
}

// A lined is the part of an obstacle that keeps one wait in a [schedule.Line]. A job that is there
// does not count against the door, or it would keep out the jobs that need not wait.
type lined struct{ exempt *job }

func (l *lined) enterLocked(line *schedule.Line, w *wait, id schedule.Identity) {
	w.pool.scheduler.Hold(line, &w.Waiter, id)
	if w.Admitted {
		l.exemptLocked(w)
	}
}

func (l *lined) exemptLocked(w *wait) {
	l.exempt = w.scope.job
	l.exempt.exemptPlaceLocked(1)
}

func (l *lined) admitLocked(w *wait, _ *scope) {
	w.pool.scheduler.AdmitHeld(&w.Waiter)
	w.task.flags.Or(admitted)
	l.exemptLocked(w)
}

// exitLocked is called once the job has its turn, or has been turned away.
func (l *lined) exitLocked(w *wait, verdict schedule.Verdict) {
	if l.exempt != nil {
		l.exempt.exemptPlaceLocked(-1)
		l.exempt = nil
	}
	if verdict != schedule.Granted && !w.Admitted {
		j := w.scope.job
		w.pool.scheduler.Refuse(j.identity(j.labels), verdict)
	}
}
