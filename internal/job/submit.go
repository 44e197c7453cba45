package job

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// Most tasks are submitted to their first stage's queue, from which a goroutine takes
// each through the door as a caller would. If the door or the stage is full, the first
// waits in the scheduler for all of them.

// A submission is a job in a stage's queue. It may be only a function until it leaves, which
// keeps a backlog small, and lets the core that runs a task be the one that makes it.
type submission struct {
	ctx         context.Context
	fn          Action
	destination *string
	origin      origin
}

// An origin makes the tasks of its submissions.
type origin interface {
	// taskOf returns a task that starts at first. It may reuse spent, if that is not nil.
	taskOf(sub submission, first *Stage, spent *task) *task
}

// A kind is what the jobs that share a queue have in common, so that the
// scheduler would order them first come, first served.
type kind struct {
	entry  *entry
	labels *label.Set
}

// identity says where jobs of the kind queue.
func (k kind) identity() schedule.Identity {
	class := cmp.Or(k.labels.Class, k.labels.Route, k.entry.class)
	return schedule.Identity{Class: class, Tenant: k.labels.Tenant, Priority: k.labels.Priority}
}

// taskAt returns the submission's task, which starts at s. A second call may make a second one.
func (sub *submission) taskAt(s *Stage) *task { return sub.origin.taskOf(*sub, s, nil) }

// submission returns the submission of a task that has been made already.
func (t *task) submission() submission { return submission{ctx: &t.scope, origin: t} }

func (t *task) taskOf(submission, *Stage, *task) *task { return t }

// longestRun is how many jobs a submitter may add to a queue without taking the pool's lock.
const longestRun = 1024

// WhenFull is what a submit does about a full queue.
type WhenFull uint8

// The choices.
const (
	Block WhenFull = iota
	Refuse
	// exceed is for a family, which bounds its tasks itself.
	exceed
)

// submit accepts the job, or returns why not.
func (sub *submission) submit(ctx context.Context, k kind, full WhenFull) error {
	p, s := k.entry.pool, k.entry.first
	if timing := s.sampleTask(); timing != nil {
		t := sub.taskAt(s)
		t.timing, *sub = timing, t.submission()
	}
	if ctx.Err() != nil {
		return sub.taskAt(s).refuseEnded()
	}
	t, made := sub.origin.(*task)
	needsLock := made && (t.nextStop() != nil || t.scope.outer != nil)
	var err error
	switch {
	case needsLock && t.submitLocally():
	case needsLock || !s.queue.TryPush(k, sub):
		err = sub.taskAt(s).submitLocking(ctx, full)
	}
	p.Control.KeepAwake() // Afterwards, so that the controller cannot miss the job.
	return err
}

// submitLocking accepts, refuses or blocks a task that could not join its stage's queue without the
// pool's lock.
func (t *task) submitLocking(ctx context.Context, full WhenFull) error {
	p, s, submitter := t.entry.pool, t.entry.first, scopeIn(ctx)
	// A goroutine that blocks in a job holds what the queue may be waiting for.
	inJob := submitter.holdsPlace(p)
	mayNotBlock := full == Refuse || full == Block && inJob
	if full == Block {
		s.submitters.Add(1)
		defer s.submitters.Add(-1)
	}

	p.Lock()
	if mayNotBlock && s.room() <= 0 {
		s.flushLocked() // Some queued tasks could start now, which would make room.
	}
	var err error
	switch {
	case p.scheduler.IsClosed():
		err = t.refuseLocked(nil, schedule.Closed)
	case full == exceed && inJob:
		t.admitLocked()
		t.acceptLocked()
	case full == exceed || s.room() > 0 && (mayNotBlock || s.State.Blocked() == 0):
		t.acceptLocked()
	case full == Refuse:
		err = t.refuseLocked(t.waitFor(s), schedule.QueueFull)
	case inJob && t.nextStop() == nil:
		p.Unlock()
		return t.submitPastQueue(ctx, submitter)
	case slices.ContainsFunc(t.entry.stages, func(s *Stage) bool { return submitter.visiting(s) != nil }):
		t.acceptLocked() // The queue cannot be counted on to move before the submitter does.
	default:
		return t.submitWhenRoomLocked(ctx, submitter)
	}
	// If the queued tasks wait only for a core, the submitter yields its own. Adding more tasks
	// would only give the garbage collector more to scan.
	outrunning := full == Block && !p.scheduler.Contested() && s.State.Backlog() > longestRun
	p.Unlock()
	if outrunning {
		runtime.Gosched()
	}
	return err
}

// room returns how many more tasks the stage's queue takes. It needs the pool's lock.
func (s *Stage) room() int { return s.pool.scheduler.Room(s.State.Stage) }

// acceptLocked sends the task to its first stop. Jobs of different kinds all go to the
// scheduler, which has to choose between them.
func (t *task) acceptLocked() {
	s := t.entry.first
	if first := t.nextStop(); first != nil {
		t.wait.next = nil
		first.queueLocked(t)
		return
	}
	if t.is(admitted) {
		s.queueLocked(t)
		return
	}
	room := 0
	if s.State.Blocked() == 0 {
		room = min(s.room()-1, longestRun)
	}
	if !s.queue.Push(kind{t.entry, t.labels}, t.submission(), room) {
		s.drainLocked()
		s.queueLocked(t)
	}
}

// drainLocked moves the stage's queue into the scheduler.
func (s *Stage) drainLocked() {
	for _, sub := range s.queue.Drain() {
		s.queueLocked(sub.taskAt(s))
	}
}

// flushLocked leaves each of the stage's jobs running or in the scheduler.
func (s *Stage) flushLocked() {
	s.drainLocked()
	s.pool.scheduler.Dispatch()
}

// submitPatience is how long a visit waits for room in a queue before its task goes past
// the limit. The tasks there may be waiting for that very visit, by way of other queues.
const submitPatience = time.Second

// fullQueue is the obstacle of a submitter.
type fullQueue struct {
	plain
	task *task
}

func (fullQueue) blocks(*wait, *search) bool    { return false }
func (fullQueue) remedy(*wait) (remedy, string) { return none, "" }

func (q fullQueue) endedLocked(_ *wait, verdict schedule.Verdict) bool {
	if verdict == schedule.Granted {
		q.task.acceptLocked()
	}
	return true
}

// submitWhenRoomLocked releases the lock, and blocks until the task is queued.
func (t *task) submitWhenRoomLocked(ctx context.Context, submitter *scope) error {
	p := t.entry.pool
	w, patience := p.newWait(submitter, t.entry.first), time.Duration(0)
	if submitter.holdsPlace(p) {
		patience = submitPatience
	}
	w.beginLocked(fullQueue{task: t})
	p.scheduler.Block(&w.Waiter)
	p.Unlock()
	verdict := w.sleep(ctx, patience, func() schedule.Verdict {
		if ctx.Err() == nil {
			return schedule.Granted
		}
		return schedule.Abandoned
	})
	if verdict == schedule.Granted {
		return nil
	}
	p.Lock()
	defer p.Unlock()
	return t.refuseLocked(w, verdict)
}

// submitPastQueue holds back a job that submits to a full queue. The queue may
// be waiting for that very job, so it waits for a worker instead, as a nested
// visit would, and hands it to the task.
func (t *task) submitPastQueue(ctx context.Context, submitter *scope) error {
	p, s := t.entry.pool, t.entry.first
	_, err := t.awaitWorker(ctx, submitter, s)
	p.Lock()
	defer p.Unlock()
	switch {
	case errors.Is(err, ErrDeadlock):
		p.scheduler.Refuse(t.identity(t.labels), schedule.QueueFull)
		return err
	case err != nil:
		return t.refuseLocked(nil, schedule.Abandoned)
	case p.scheduler.IsClosed():
		s.State.Return(0)
		s.dispatchLocked()
		return t.refuseLocked(nil, schedule.Closed)
	}
	t.admitLocked()
	t.answerLocked(schedule.Granted)
	return nil
}
