package sim

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/tandem-pool/tandem/model"
	"github.com/tandem-pool/tandem/policy"
)

// Config describes one run.
type Config struct {
	// World is how things stand at the start.
	World
	// Changes alter the world as the run goes on.
	Changes []Change
	// Script lists the times of single arrivals at the first stage, in order.
	// They come on top of the network's own.
	Script []float64
	// Streams are kinds of jobs, which also come on top.
	Streams []Stream
	// Batch is a number of asynchronous jobs, all there from the start. It needs a Flow.
	Batch int

	// Policy, if not nil, sets the sizes and the door in place of the network, whose
	// Workers become each stage's Max. It needs a time slice, and is good for one run.
	Policy policy.Policy
	// Flow makes the jobs those of a pool's flow, which get their place at the door
	// and a worker of the first stage at once. They must all start there.
	Flow bool
	// Stageless hides the stages from the pool, which sees only jobs at its door.
	Stageless bool
	// Unprobed hides each visit's CPU time from the estimator.
	Unprobed bool

	Seed uint64
	// Duration is the length of the run, and Warmup the part at its start that
	// the averages leave out.
	Duration, Warmup float64
	// Record keeps the fate of every job in Result.Jobs.
	Record bool
	// MomentSpacing is how often a control step is kept in Result.Trajectory. Zero is never.
	MomentSpacing float64
}

// World is everything that may change during a run. Bursty arrivals are Poisson
// batches of geometric size.
type World struct {
	model.Network
	// Quirks are by stage index.
	Quirks map[int]Quirks
	// Procs is how many jobs hold a core at once under a time slice, like
	// GOMAXPROCS. Zero is Cores rounded up.
	Procs int
	// RunNext gives a job that another wakes the waker's core as soon as that is
	// left, ahead of the run queue, as Go does for a goroutine woken by a channel.
	RunNext bool
	// SeenCores is what the process is told that it has, which is more than Cores
	// beside a greedy neighbour. Zero is the truth.
	SeenCores float64
	// Overhead is the CPU that each job costs before it reaches the door, in no stage.
	Overhead float64
	// Shed makes the door refuse the jobs beyond InFlight in place of queueing them.
	Shed bool
	// Burners are goroutines that are no jobs and compute without end.
	Burners int
	// Callers each start a job at the first stage, wait for its end, think and
	// start the next. They come on top of the network's arrivals.
	Callers int
	Think   model.Demand
	// Deadline is how long after its arrival a job is given up. It then leaves
	// any queue or wait at once, but finishes what it is computing. Zero is never.
	Deadline float64
	// Each job holds JobBytes from its start to its end. A MemoryLimit of zero is none.
	JobBytes, MemoryLimit float64
}

// Quirks are what a stage does beyond what a [model.Stage] can say.
type Quirks struct {
	// CPU and Wait replace the distributions fitted to the stage's demands.
	// A wait of +Inf hangs until the job's deadline, or for good.
	CPU, Wait Distribution
	// Servers makes the wait a call to a dependency that serves so many at once
	// and queues the rest. A call that it has taken up outlasts any deadline.
	// Zero is no limit.
	Servers int
	// Crowding slows that dependency: a call takes longer by this share of its
	// time for every caller that is queued when it starts.
	Crowding float64
	// Shared makes it take up every call at once, and stretch each by the factor by
	// which the calls outnumber its Servers as it starts.
	Shared bool
	// Bunch holds every wait until the next multiple of this period.
	Bunch float64
	// Failures is the share of visits that fail before they wait, ending their job.
	Failures float64
	// SlowFailures makes those fail after their wait.
	SlowFailures bool
	// Timeout is how long a call lasts before its job gives up, as Late. Zero is for ever.
	Timeout float64

	// The dependency refuses every call while it is Down, those beyond Accepts at
	// once, and those beyond a Quota a second with Burst to spare. Zero is no limit.
	Down         bool
	Accepts      int
	Quota, Burst float64
	// Flaky is the share of calls that it refuses for no reason.
	Flaky float64
	// A refusal fails the job, unless RetryLater makes it pushback, with a RetryAfter if that is not 0.
	RetryLater bool
	RetryAfter float64
}

// A Change alters the world at a moment. It may not add or remove stages.
// Work and waits that have begun keep their length.
type Change struct {
	At    float64
	Apply func(*World)
}

func (w *World) procs() int {
	if w.Procs > 0 {
		return w.Procs
	}
	return int(math.Ceil(min(w.Cores, math.MaxInt32)))
}

func (w *World) seenCores() float64 { return cmp.Or(w.SeenCores, w.Cores) }

func (w *World) rate() float64 {
	total := 0.0
	for _, stage := range w.Stages {
		total += stage.Arrivals
	}
	return total
}

// clone returns a world that a Change may alter without touching w.
func (w World) clone() World {
	w.Stages = slices.Clone(w.Stages)
	w.Routing = slices.Clone(w.Routing)
	for i, row := range w.Routing {
		w.Routing[i] = slices.Clone(row)
	}
	quirks := map[int]Quirks{}
	maps.Copy(quirks, w.Quirks)
	w.Quirks = quirks
	return w
}

func (c *Config) validate() error {
	if !sane(c.Warmup, c.Duration) || c.Warmup >= c.Duration {
		return fmt.Errorf("a Warmup of %v and a Duration of %v leave nothing to measure", c.Warmup, c.Duration)
	}
	if !sane(c.Script...) || !slices.IsSorted(c.Script) {
		return errors.New("the Script must list times from 0 on, in order")
	}
	for i, change := range c.Changes {
		if !sane(change.At) || change.Apply == nil {
			return fmt.Errorf("change %d needs a time from 0 on and a function", i)
		}
	}
	if !sane(c.MomentSpacing) {
		return fmt.Errorf("the MomentSpacing is %v, want 0 or more", c.MomentSpacing)
	}
	if c.Batch > 0 && !c.Flow || c.Flow && c.Stageless {
		return errors.New("a Batch needs a Flow, and a Flow needs stages")
	}
	return cmp.Or(c.validateStreams(), c.validateWorld(&c.World))
}

func (c *Config) validateWorld(w *World) error {
	if err := w.Validate(); err != nil {
		return err
	}
	if c.Policy != nil && (w.Slice == 0 || w.InFlight > 0 || w.Shed) {
		return errors.New("a Policy needs a Slice, and the door to itself: no InFlight or Shed")
	}
	if c.Flow && w.rate() > w.Stages[0].Arrivals {
		return errors.New("the jobs of a Flow must all arrive at the first stage")
	}
	if !sane(w.Deadline, w.Overhead, w.SeenCores, w.JobBytes, w.MemoryLimit, w.Think.Mean, w.Think.SCV) || min(w.Procs, w.Burners, w.Callers) < 0 {
		return errors.New("each of Deadline, Overhead, SeenCores, JobBytes, MemoryLimit, Think, Procs, Burners and Callers must be finite and 0 or more")
	}
	for i, q := range w.Quirks {
		if i < 0 || i >= len(w.Stages) {
			return fmt.Errorf("there are quirks for stage %d, but %d stages", i, len(w.Stages))
		}
		if q.RetryLater && c.Stageless {
			return fmt.Errorf("stage %d: RetryLater needs a stage that the pool sees", i)
		}
		if !sane(q.Crowding, q.Bunch, q.Failures, 1-q.Failures, q.Flaky, q.Timeout, q.Quota, q.Burst, q.RetryAfter) || min(q.Servers, q.Accepts) < 0 {
			return fmt.Errorf("stage %d: quirks must be finite and 0 or more, and Failures at most 1", i)
		}
	}
	return nil
}

// sane reports whether all values are finite and not negative.
func sane(values ...float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return !(v >= 0 && v <= math.MaxFloat64) })
}
