package job

// mostAbsent bounds a pool's absent jobs, since each keeps its input in memory.
const mostAbsent = 8192

// An absence is a time in which a job waits for a reason of its own, such as a retry or its
// destination. The visits around it then make way for other jobs, and so does its family.
// It is guarded by the pool's lock, and the zero value is none.
type absence struct {
	scope      *scope
	holders    []*holder
	passed     bool // others may pass it
	heldFeeder bool // it counts as a task that has yet to start
	place      bool // its place at the door is exempt
}

// stepAsideLocked begins an absence. Unless the job may be passed, it keeps what it holds.
func (sc *scope) stepAsideLocked(mayBePassed bool) absence {
	p := sc.pool()
	budgeted := p.budgetedJobsLocked()
	a := absence{scope: sc, passed: mayBePassed && p.absent < mostAbsent && (budgeted == 0 || p.absent < budgeted/2)}
	if !a.passed {
		// The job holds no worker while it waits, so it counts as unstarted again. Otherwise
		// nothing would hold back its feeder.
		a.heldFeeder = sc.job.family != nil && !sc.nested()
		if a.heldFeeder {
			sc.job.family.left.add(0, -1)
		}
		return a
	}
	p.absent++
	if f := sc.job.family; f != nil {
		f.noteAbsent()
	}
	for outer := range sc.enclosing {
		if h := outer.exemptWorkerLocked(); h != nil {
			a.holders = append(a.holders, h)
			h.stage.dispatchLocked()
		}
	}
	return a
}

func (a *absence) exemptPlaceLocked() {
	if a.passed {
		a.place = true
		a.scope.job.exemptPlaceLocked(1)
	}
}

func (a *absence) endLocked() {
	sc := a.scope
	if sc == nil {
		return
	}
	for _, h := range a.holders {
		h.countAgainLocked()
	}
	if a.place {
		sc.job.exemptPlaceLocked(-1)
	}
	if a.passed {
		sc.pool().absent--
	}
	switch f := sc.job.family; {
	case f == nil:
	case a.passed:
		f.absent.Add(-1)
	case a.heldFeeder:
		f.noteLeft(0)
	}
	*a = absence{}
}

func (f *family) noteAbsent() {
	f.absent.Add(1)
	if f.onAbsent != nil {
		f.onAbsent()
	}
}

// mostPassed bounds the unstarted tasks of a family that later tasks may pass while they wait for a
// key. It is large enough for a burst on one key, and is the only limit on reading ahead from a
// source with few keys.
const mostPassed = 2048

// bePassedLocked lets a task's family feed others while it waits for a claim, until it is answered.
func (t *task) bePassedLocked() {
	f := t.family
	if f == nil || f.absent.Load() >= mostPassed {
		return
	}
	t.wait.passed = true
	f.noteAbsent()
	t.leaveIntake()
}

// endPassingLocked counts the task once more as one that has yet to start.
func (t *task) endPassingLocked() {
	if t.wait.passed {
		t.wait.passed = false
		t.family.absent.Add(-1)
		t.family.left.add(0, -1)
	}
}
