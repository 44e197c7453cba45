package policy

import "github.com/tandem-pool/tandem/estimator"

// rampPeriod, in seconds, is the least time between doublings for a backlog.
const rampPeriod = 0.015

// A ramp paces the door while only asynchronous jobs wait at it. Arrivals bound
// how fast they can pile onto a dependency, but a backlog could land thousands
// of calls on a database before the first has answered. Nobody is blocked on it,
// so each doubling can wait for jobs to end and show what the last one did.
type ramp struct {
	from     int // the size that may double
	seconds  float64
	finished int
	everDone bool
}

// most returns the greatest size that the door may take now, or 0 for any.
func (r *ramp) most(size int, e *estimator.Estimates) int {
	r.seconds += e.Elapsed.Seconds()
	r.finished += e.Finished
	r.everDone = r.everDone || e.Finished > 0
	silent := !r.everDone
	for i := range e.Stages {
		silent = silent || e.Stages[i].Stalled
	}
	if e.Backlog == 0 || e.Backlog < e.Queued {
		*r = ramp{from: size, everDone: r.everDone}
		return 0
	}
	if size < r.from || r.from == 0 || r.seconds >= rampPeriod && (silent || r.finished >= r.from) {
		*r = ramp{from: size, everDone: r.everDone}
	}
	return growth * r.from
}
