package family

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

var onePools = Family{
	Name:       "onepool",
	About:      "One pool of 1 to 3 stages, each with a dependency of its own",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    []Figure{Goodput, Lost, P99, Crowding, Refusals},
	Targets:    []Target{{Goodput, Median, 0.97}, {Goodput, Tenth, 0.85}, {Goodput, Worst, 0.5}},
	draw:       drawOnePool,
}

// A drive is how jobs come to a pool.
type drive string

const (
	batch  drive = "batch"
	open   drive = "open"
	closed drive = "closed"
)

type onePool struct {
	seed     uint64
	services []service
	drive    drive
	jobs     int
	length   time.Duration // what the jobs should take

	ordered  bool          // of a batch
	load     float64       // of open arrivals or closed callers, over the capacity
	deadline time.Duration // of open arrivals
	callers  int

	// Midway, one dependency's limit is multiplied by scale, for a span or for good.
	changed int
	scale   float64
	span    time.Duration
}

// liftedScale stands for a limit that has vanished.
const liftedScale = 1000

func drawOnePool(seed uint64) Workload {
	r := newRandom(seed, "onepool")
	w := &onePool{seed: seed, drive: oneOf(r, batch, open, closed), scale: 1}
	unit := r.duration(time.Millisecond, 2*time.Second)
	if r.chance(0.15) {
		unit = r.duration(2*time.Second, time.Minute)
	}
	var jobTime time.Duration
	capacity := math.Inf(1)
	for range 1 + r.IntN(3) {
		mean := min(max(times(unit, r.between(0.3, 3)), time.Millisecond), time.Minute)
		s := service{
			calls:      r.calls(mean, 0.2),
			kind:       oneOf(r, unlimited, queues, timesOut, quota, refuses),
			servers:    r.count(2, 200),
			timeout:    times(mean, r.between(8, 20)),
			pushesBack: r.chance(0.5),
		}
		w.services = append(w.services, s)
		jobTime += mean
		capacity = min(capacity, s.capacity())
	}
	// Only the scale of the load comes from the servers of an unlimited dependency.
	for i, s := range w.services {
		if s.kind == unlimited {
			w.services[i].servers = int(math.Ceil(1.5 * capacity * s.mean.Seconds()))
		}
	}

	w.ordered, w.load = r.chance(0.5), r.between(0.5, 2)
	w.deadline = times(jobTime, r.between(10, 30))
	w.callers = int(math.Ceil(2 * w.load * capacity * jobTime.Seconds()))
	rate := capacity
	if w.drive == open {
		rate *= w.load
	}
	const fewestJobs, mostJobs = 600, 12_000
	jobsPerJobTime := rate * jobTime.Seconds()
	jobs := min(r.between(30, 100)*jobsPerJobTime, max(mostJobs, 30*jobsPerJobTime))
	w.jobs = max(fewestJobs, int(jobs))
	w.length = times(time.Second, float64(w.jobs)/rate)

	if r.chance(0.4) {
		w.changed, w.scale = r.IntN(len(w.services)), oneOf(r, 0.5, 2, liftedScale, 0)
		if w.scale == 0 || w.scale == liftedScale {
			w.span = times(w.length, r.between(0.05, 0.2))
		}
	}
	return w
}

func (w *onePool) String() string {
	var text strings.Builder
	switch {
	case w.drive == open:
		fmt.Fprintf(&text, "%d arrivals at load %.2f, with a deadline of %v.", w.jobs, w.load, brief(w.deadline))
	case w.drive == closed:
		fmt.Fprintf(&text, "%d callers share %d jobs.", w.callers, w.jobs)
	case w.ordered:
		fmt.Fprintf(&text, "An ordered batch of %d.", w.jobs)
	default:
		fmt.Fprintf(&text, "An unordered batch of %d.", w.jobs)
	}
	for i, s := range w.services {
		fmt.Fprintf(&text, " Stage %d: %v.", i+1, s)
	}
	switch w.scale {
	case 1:
	case 0:
		fmt.Fprintf(&text, " Midway, dependency %d is down for %v.", w.changed+1, brief(w.span))
	case liftedScale:
		fmt.Fprintf(&text, " Midway, limit %d vanishes for %v.", w.changed+1, brief(w.span))
	default:
		fmt.Fprintf(&text, " Midway, limit %d is multiplied by %v.", w.changed+1, w.scale)
	}
	return text.String()
}

func (w *onePool) Score(ours, reference Outcome) Score { return compare(ours, reference) }

func (w *onePool) bad(item int) bool {
	return slices.ContainsFunc(w.services, func(s service) bool { return s.bad(item) })
}

func (w *onePool) pipeline(c Contender, dependencies []*dependency) pipeline {
	var peer peerPipeline
	var maxWait time.Duration
	if w.drive == open {
		maxWait = w.deadline / 4
	}
	for _, d := range dependencies {
		peer.steps = append(peer.steps, d.call)
		peer.guards = append(peer.guards, newGuard(c, d.service, maxWait))
	}
	if c.Name == Tandem {
		return newTandemPipeline(peer.steps...)
	}
	return peer
}

// patience is how many times its expected length a run may take before it is cut off.
const patience = 30

func (w *onePool) Run(c Contender, trajectory io.Writer) Outcome {
	var dependencies []*dependency
	for _, s := range w.services {
		dependencies = append(dependencies, newDependency(s))
	}
	p := w.pipeline(c, dependencies)
	defer p.close()
	changed := dependencies[w.changed]
	defer time.AfterFunc(w.length/2, func() { changed.setScale(w.scale) }).Stop()
	if w.span > 0 {
		defer time.AfterFunc(w.length/2+w.span, func() { changed.setScale(1) }).Stop()
	}
	var jobs tally
	defer watch(trajectory, w.length, &jobs, func() string {
		state := p.state()
		for _, d := range dependencies {
			state += " " + d.state()
		}
		return state
	})()

	// A deadline would make the jobs refusable, so the run is cut off by cancelling it.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer time.AfterFunc(patience*w.length, cancel).Stop()
	began := time.Now()
	w.offer(ctx, p, &jobs)

	outcome := jobs.outcome()
	if w.drive != open {
		outcome = jobs.listOutcome(began, goodRows(w.jobs, w.bad))
	}
	for _, d := range dependencies {
		d.addHarm(outcome.Figures)
	}
	return outcome
}

// offer returns once every job has ended.
func (w *onePool) offer(ctx context.Context, p pipeline, jobs *tally) {
	do := func(ctx context.Context, item int) {
		began := time.Now()
		err := p.do(ctx, item)
		if !w.bad(item) {
			jobs.add(err == nil, began)
		}
	}
	var running sync.WaitGroup
	defer running.Wait()
	switch w.drive {
	case batch:
		p.each(ctx, w.jobs, w.ordered, func() { jobs.add(true, time.Now()) })
	case open:
		arrivals := newRandom(w.seed, "arrivals")
		for item := range w.jobs {
			time.Sleep(arrivals.gap(float64(w.jobs) / w.length.Seconds()))
			running.Go(func() {
				ctx, cancel := context.WithTimeout(ctx, w.deadline)
				defer cancel()
				do(ctx, item)
			})
		}
	case closed:
		var taken atomic.Int64
		for range w.callers {
			running.Go(func() {
				for item := int(taken.Add(1)) - 1; item < w.jobs; item = int(taken.Add(1)) - 1 {
					do(ctx, item)
				}
			})
		}
	}
}

func goodRows(items int, bad func(item int) bool) (good int) {
	for item := range items {
		if !bad(item) {
			good++
		}
	}
	return good
}
