// Package job is a job's life: it is admitted, visits stages, may be retried, and
// ends exactly once. Package pool is the public face of it.
//
// A caller is a job that runs on the goroutine that asked for it. A task is one that
// runs on a pool goroutine, and is only data while it waits. A scope is the context
// that a job's function is given, and knows the worker that the function holds.
//
// Whatever a job cannot have at once, it waits for in the same way: as a wait, before
// an obstacle. The wait is what is cancelled, closed and searched for deadlocks, so a
// new kind of wait is one file that implements obstacle.
//
// # Terms
//
//   - The door is the admission limit, and a place is one job's part of it. To dispatch is to give
//     free places and workers to the jobs that wait for them.
//   - An entry is one way into a pool: its Do, a stage or a flow. A route is the code that takes an
//     input through the entry's stages, and a stop is what a task waits for on the way.
//   - A family is the tasks of one group or stream. Its feeder is the goroutine that adds them, and
//     its intake blocks the feeder while too many tasks wait to start. A stream is one call of Map.
//   - A leader is the one goroutine or task that takes the first job of a stage's queue through the
//     door. A follower takes the next job as it ends its own.
//   - A stage is brief while it passes over 100,000 visits a second that wait for nothing. A task is
//     local if its family, made in a visit to such a stage, starts it without the pool's lock.
//   - A claim is what an input must hold for its whole flow, such as a key.
//   - A worker or a place is exempt while it does not count against its limit. A job is absent
//     while it waits for a retry, a key or a destination, and lets other jobs pass it.
//   - The graph records who waits for whom. A holder is a scope in the graph, and a wait that is in
//     the graph is listed. Something is stuck if it can never move.
//   - A backlog is work that waits as long as it must. A call is watched if a limiter is told of
//     it.
//   - A job's budget is the time to its deadline or its maximum wait. The process's budgets, in
//     budget.go, are its memory, file descriptors and threads.
//
// # Files
//
// The core:
//
//   - pool.go, stage.go, control.go and close.go: what jobs run in.
//   - job.go, scope.go, call.go, target.go, visit.go and retry.go: a job's life.
//   - task.go, submit.go, leader.go, reuse.go and local.go: how a task reaches a goroutine.
//   - flow.go and claim.go: a job's way through several stages.
//   - family.go, intake.go, feeder.go and budget.go: tasks that are fed and cancelled together.
//   - wait.go, admit.go, holder.go, deadlock.go, exempt.go and absence.go: who waits for whom.
//   - observe.go, sample.go, watch.go and goal.go: what is measured.
//
// These are built on the core, and none of them knows another: group.go, stream.go with
// source.go and item.go, future.go, key.go, and batch.go with batchrun.go. Any visit may go to a
// destination: see destination.go and destinations.go.
package job
