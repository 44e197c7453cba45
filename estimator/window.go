package estimator

import (
	"slices"
	"time"
)

// A Window is what happened in a pool since the last control step. The
// estimator keeps no reference to it.
type Window struct {
	Length time.Duration

	Arrivals int // jobs offered, refused ones included
	Finished int // admitted jobs that ended
	InFlight int // admitted jobs, at the end of the window
	Queued   int // jobs waiting for admission, at the end of the window
	Backlog  int // the asynchronous ones among those, which block no caller
	Limit    int // the admission limit, or 0 for none
	// Budget is the shortest time that any queued job was allowed, by its deadline or a
	// maximum wait, or 0 if no job has either.
	Budget time.Duration

	// These count the jobs that ended badly, as the same fields of [StageWindow] count visits.
	Failed, PushedBack, TimedOut int
	RetryAfter                   time.Duration

	// Jobs is all of the jobs that ended, or a random sample of them.
	Jobs []Job
	// Stages keeps its order from window to window, and may grow.
	Stages []StageWindow

	CPU CPUWindow
}

func (w *Window) sawIdleCore() bool {
	for i := range w.Stages {
		if slices.ContainsFunc(w.Stages[i].Visits, func(v Visit) bool { return v.Idle }) {
			return true
		}
	}
	return slices.ContainsFunc(w.Jobs, func(j Job) bool { return j.Whole.Idle })
}

// A StageWindow is one stage's part of a [Window].
type StageWindow struct {
	Occupancy
	Finished int // visits that ended

	// Each visit that ended badly is in Finished and in exactly one of these. The
	// counts are exact. A visit that its caller cancelled is in none.
	Failed     int // with any error but the two below, or a panic
	PushedBack int // with pool.RetryLater; each attempt is a visit
	TimedOut   int // at a deadline, or with an error whose Timeout method says so
	// RetryAfter is the longest wait that the pushback asked for, or 0.
	RetryAfter time.Duration

	// Visits is all of the visits that ended, or a random sample of them.
	Visits []Visit
}

// Occupancy is the state of a stage at one moment.
type Occupancy struct {
	Name     string
	Workers  int // the size in force
	Min, Max int // the user's bounds; a Max of 0 is none
	Busy     int
	Queued   int // admitted jobs waiting for a worker
	AtDoor   int // jobs waiting for admission (at the "door") that will start here
	Retrying int // admitted jobs that were pushed back, and wait to try again
}

// A CPUWindow is the CPU's part of a [Window].
type CPUWindow struct {
	Cores float64 // what the process may use
	// Procs is GOMAXPROCS. It matters only where it is above Cores.
	Procs int
	// Used is the CPU time of the whole process, with its children, in the window.
	Used time.Duration
	// Reaped is the whole CPU time of the children that ended in the window.
	Reaped time.Duration
	// Unmetered is set if Used is not known.
	Unmetered bool
	// Unprobed is set if no visit will ever have its CPU time measured.
	Unprobed bool
	// Runnable is the number of goroutines waiting for a core at the end of the window.
	Runnable int
	// NotInGo is the number of goroutines that are computing or waiting for a core outside
	// Go's scheduler, in C or through a child process.
	NotInGo int
	// Others is the cores that the process's other pools are using, and Share this pool's
	// fair share, in cores. A Share of 0 means all the cores.
	Others, Share float64
}

// An Outcome is how a job or a visit ended.
type Outcome uint8

// The outcomes.
const (
	Succeeded Outcome = iota
	Failed
	Canceled
)

// Places that a visit can come from, other than a stage.
const (
	Door   = -1 // the admission limit: this is the job's first visit
	Nested = -2 // another visit, whose time includes this one's
)

// A Visit is one sampled visit to a stage.
type Visit struct {
	Wall    time.Duration // how long it held its worker
	CPU     time.Duration // its CPU time, if Probed
	Probed  bool
	Outcome Outcome
	From    int // the index of the job's previous stage, Door or Nested

	Runnable     int  // goroutines waiting for a core as it ended
	Idle         bool // a core was idle as it ended
	CrowdedStart bool // goroutines were waiting for a core as it began
}

// A Job is one sampled job.
type Job struct {
	Service time.Duration // from its admission to its end
	Outside time.Duration // the part of Service spent neither in a stage nor waiting for one
	Outcome Outcome
	Last    int // the index of its last stage, or Door if it visited none
	// Whole describes a job that visited no stage, as if the job were one visit. It may be left zero.
	Whole Visit
}
