package job

import (
	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/worker"
)

// stageQueue is a stage's queue as the scheduler and the workers see it.
type stageQueue struct{ *Stage }

func (s stageQueue) Len() int { return s.queue.Len() }

func (s stageQueue) Sharded() bool { return s.State.Sharded() }

func (s stageQueue) Sweep() {
	if s.queue.Contains(func(sub submission) bool { return sub.ctx.Err() != nil }) {
		s.drainLocked()
	}
}

// Run leads the queue. It takes the first job through the door, starts the next leader, and runs the job.
func (s stageQueue) Run() {
	p := s.pool
	f := follower{stage: s.Stage, shard: p.Control.Shard()}
	for !f.admitNext(s.queue.Head()) {
		if s.queue.Resign() {
			s.refill()
			p.retireGoroutine()
			return
		}
	}
	if f.task == nil {
		p.Lock()
		defer p.Unlock()
		s.leadInSchedulerLocked()
		p.workers.Done()
		s.dispatchLocked()
		return
	}
	s.queue.HandOn()
	s.refill()
	f.carry()
}

// refill wakes the submitters that the queue now has room for.
func (s *Stage) refill() {
	if s.submitters.Load() > 0 {
		s.pool.dispatch(s)
	}
}

// leadInSchedulerLocked makes the first job of the queue, if any, its leader.
func (s *Stage) leadInSchedulerLocked() {
	for !s.queue.Resign() {
		var sub submission
		ok := s.queue.Pop(s.queue.Head(), &sub, func() bool {
			s.State.Contend()
			return true
		})
		if ok {
			t := sub.taskAt(s)
			t.ownWait().leads = true
			s.queueLocked(t)
			return
		}
	}
}

// A follower runs a task, and then the stage's queued tasks for as long as each can be admitted at
// once. Unless goroutines are reused, each task has a new goroutine, which the task before it
// starts as it ends.
type follower struct {
	stage  *Stage
	task   *task
	cursor worker.Cursor[submission]
	shard  gate.ShardID
	resume func() // its own carry, once it is on the heap
}

func (f *follower) carry() {
	p, handedOn := f.stage.pool, false
	defer func() {
		if !handedOn {
			p.retireGoroutine()
		}
	}()
	for f.task != nil {
		f.task.advance()
		if f.shard == 0 || f.cursor.IsAtEnd() {
			f.shard = p.Control.Shard() // Not for each job, since it seldom changes.
		}
		f.admitNext(&f.cursor)
		if f.task != nil && !p.ReuseGoroutines {
			handedOn = true
			f.handOn()
			return
		}
	}
}

func (f *follower) handOn() {
	resume := f.resume
	if resume == nil {
		moved := new(*f)
		moved.resume = moved.carry
		resume = moved.resume
	}
	go resume()
}

// admitNext takes the next job of the queue as the follower's task, if it can be admitted at once.
// It reports whether the queue had a job.
func (f *follower) admitNext(at *worker.Cursor[submission]) (found bool) {
	s, scheduler, shard := f.stage, f.stage.pool.scheduler, f.shard
	admit := func() bool {
		found = true
		isLimited := scheduler.HasLimits() && scheduler.LimitsTasks(s.queue.Kind().identity())
		return !isLimited && scheduler.TryAdmitUncounted(s.State.Stage, shard)
	}
	var sub submission
	if !s.queue.Pop(at, &sub, admit) {
		f.task = nil
		return found
	}
	f.task = sub.origin.taskOf(sub, s, f.reusable())
	f.task.noteAdmitted(shard, 0)
	return true
}
