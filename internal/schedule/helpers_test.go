package schedule

import "time"

const ms = time.Millisecond

// A rig is a scheduler with a clock that the test moves.
type rig struct {
	*Scheduler
	now      time.Duration
	answered []*job
}

func newRig() *rig {
	r := new(rig)
	r.Scheduler = New(r, 1<<16)
	return r
}

func (r *rig) Now() time.Duration     { return r.now }
func (*rig) Hurry()                   {}
func (*rig) DispatchAt(time.Duration) {}

type job struct {
	Waiter
	rig       *rig
	name      string
	verdict   Verdict
	abandoned bool
}

func (j *job) Abandoned() bool { return j.abandoned }

func (j *job) Answer(v Verdict) { j.verdict, j.rig.answered = v, append(j.rig.answered, j) }

// arrive brings a job to the door, with nine tenths of its budget as its patience.
func (r *rig) arrive(name string, id Identity, w Waiter) *job {
	j := &job{Waiter: w, rig: r, name: name}
	j.Client, j.Arrived = j, r.now
	j.verdict = r.Enqueue(&j.Waiter, id, w.Budget*9/10)
	return j
}

// serve admits up to n jobs, each of which ends at once, and returns their names.
func (r *rig) serve(n int) (names []string) {
	for range n {
		r.answered = nil
		r.Door.Resize(1)
		r.Dispatch()
		r.Door.Resize(0)
		for _, j := range r.answered {
			if j.verdict == Granted {
				names = append(names, j.name)
				r.Leave(j.Group(), 0)
			}
		}
	}
	return names
}

func tally(names []string) map[string]int {
	counts := map[string]int{}
	for _, name := range names {
		counts[name]++
	}
	return counts
}
