package job

import (
	"slices"

	"github.com/tandem-pool/tandem/internal/control"
)

// Making and collecting a task takes a sixth of the time of a very brief job. So at a brief stage a
// follower runs a family's next job in the task of its last, unless the pool has been handed that
// task's context.
//
// The function may still have kept the context. That has the same values and ends at the same time
// for every job of the family, so whoever holds it sees only one job that lasts a little longer. If it
// then waited for the last worker under a Max, that would look like a deadlock, so no task is reused
// where there is one.

// reusable returns the follower's last task if it could run another job, or else nil.
func (f *follower) reusable() *task {
	t := f.task
	if t == nil || t.is(exposed) || !f.stage.State.IsBrief() || slices.ContainsFunc(t.entry.stages, (*Stage).mayHaveMax) {
		return nil
	}
	// A task that has waited or was sampled has been seen by others, and may not have ended.
	if t.wait != nil || t.timing != nil || t.group != nil {
		return nil
	}
	return t
}

// mayHaveMax reports whether the stage has a Max, or its destinations may.
func (s *Stage) mayHaveMax() bool {
	return s.State.Most() < control.MaxWorkers || s.destinations.careful.Load()
}

// reuseAs makes a task that has ended new again, and returns its runner. It reports false if the
// task is nil, was not made for the same kind of submission, or cannot be reused.
func reuseAs[R runner](t *task, f *family, sub *submission) (r R, ok bool) {
	const plainlyEnded = async | admitted | started | ended
	if t == nil || t.family != f || t.scope.Context != sub.ctx {
		return r, false
	}
	r, ok = t.runner.(R)
	if !ok || !t.flags.CompareAndSwap(plainlyEnded|uint32(t.shard())<<shardOffset, async) {
		return r, false
	}
	t.last.Store(0)
	return r, true
}
