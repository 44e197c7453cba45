package family

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/clock"
)

var fleets = Family{
	Name:       "fleets",
	About:      "Replicas that together overload one dependency",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    []Figure{Goodput, Fairness, Crowding, Refusals, P99},
	Targets: []Target{
		{Goodput, Median, 0.95}, {Goodput, Tenth, 0.88},
		{Crowding, Median, 1.5}, {Crowding, Tenth, 2},
		{Fairness, Median, 0.95}, {Fairness, Tenth, 0.9},
	},
	draw: drawFleet,
}

// A rollout is how the replicas of a fleet start.
type rollout string

const (
	together rollout = "start together"
	late     rollout = "start together, but for a quarter that come late"
	rolling  rollout = "are restarted in turn"
)

// A fleet's run lasts so many call times, of which the second half is scored.
const fleetCallTimes = 500

type fleet struct {
	service
	seed     uint64
	replicas int
	load     float64
	deadline time.Duration
	rollout  rollout
	skew     time.Duration // the most by which two clocks differ
}

func drawFleet(seed uint64) Workload {
	r := newRandom(seed, "fleets")
	w := &fleet{seed: seed, replicas: r.count(4, 100), load: r.between(1.2, 2), rollout: oneOf(r, together, late, rolling)}
	const mostServers = 240 // to keep the runs quick
	w.service = service{
		calls:      r.calls(r.duration(5*time.Millisecond, 2*time.Second), 0.2),
		kind:       oneOf(r, queues, queues, refuses, quota),
		servers:    w.replicas * r.count(2, min(12, mostServers/w.replicas)),
		pushesBack: r.chance(0.5),
	}
	w.deadline = times(w.mean, r.between(10, 30))
	w.skew = r.duration(time.Millisecond, 50*time.Millisecond)
	return w
}

func (w *fleet) String() string {
	return fmt.Sprintf("%d replicas %s, with clocks up to %v apart. They offer load %.2f, with a deadline of %v, in %v.",
		w.replicas, w.rollout, brief(w.skew), w.load, brief(w.deadline), w.service)
}

func (w *fleet) Score(ours, reference Outcome) Score { return compare(ours, reference) }

// A replica is one process of a fleet.
type replica struct {
	pipeline atomic.Pointer[pipeline]
	served   atomic.Int64
}

func (w *fleet) Run(c Contender, trajectory io.Writer) Outcome {
	d, began, length := newDependency(w.service), time.Now(), fleetCallTimes*w.mean
	replicas := make([]replica, w.replicas)
	var jobs, scored tally
	var running sync.WaitGroup
	for i := range replicas {
		running.Go(func() {
			w.runReplica(c, i, &replicas[i], d, func(succeeded bool, arrived time.Time) {
				jobs.add(succeeded, arrived)
				if at := time.Since(began); at < length/2 || at > length {
					return
				}
				scored.add(succeeded, arrived)
				if succeeded {
					replicas[i].served.Add(1)
				}
			})
		})
	}
	defer watch(trajectory, length, &jobs, func() string {
		state := d.state()
		for _, i := range []int{0, w.replicas - 1} {
			if p := replicas[i].pipeline.Load(); p != nil {
				state += " " + (*p).state()
			}
		}
		return state
	})()

	time.Sleep(length / 2)
	d.restartCounts()
	time.Sleep(length / 2)
	figures := Score{}
	d.addHarm(figures)
	running.Wait()

	shares := make([]float64, w.replicas)
	for i := range replicas {
		shares[i] = float64(replicas[i].served.Load())
	}
	figures[Fairness.Name] = jain(shares)
	outcome := scored.outcome()
	outcome.Figures = figures
	return outcome
}

// runReplica offers one replica its share of the load, and returns when its last job has ended.
func (w *fleet) runReplica(c Contender, index int, r *replica, d *dependency, ended func(succeeded bool, arrived time.Time)) {
	began, length := time.Now(), fleetCallTimes*w.mean
	numbers := newRandom(w.seed, fmt.Sprint("replica", index))
	skew := times(w.skew, numbers.Float64())
	restartAt := length
	switch {
	case w.rollout == late && index >= w.replicas*3/4:
		time.Sleep(times(length, 0.2+0.2*numbers.Float64()))
	case w.rollout == rolling:
		restartAt = times(length, 0.2+0.3*float64(index)/float64(w.replicas))
	}
	var processes sync.WaitGroup
	defer processes.Wait()
	item := index << 20
	for _, end := range []time.Duration{restartAt, length} {
		p := w.pipeline(c, d, skew)
		r.pipeline.Store(&p)
		var running sync.WaitGroup
		for time.Since(began) < end {
			time.Sleep(numbers.gap(w.load * w.capacity() / float64(w.replicas)))
			item++
			own := item
			running.Go(func() {
				ctx, cancel := context.WithTimeout(context.Background(), w.deadline)
				defer cancel()
				arrived := time.Now()
				err := p.do(ctx, own)
				if !w.bad(own) {
					ended(err == nil, arrived)
				}
			})
		}
		processes.Go(func() {
			running.Wait()
			p.close()
		})
	}
}

func (w *fleet) pipeline(c Contender, d *dependency, skew time.Duration) (p pipeline) {
	switch c.Name {
	case Tandem:
		clock.Skewed(skew, func() { p = newTandemPipeline(d.call) })
		return p
	case Informed:
		return peerPipeline{[]step{d.call}, []guard{informedGuard(w.service, w.replicas, w.deadline/4)}}
	}
	return peerPipeline{[]step{d.call}, []guard{newGuard(c, w.service, w.deadline/4)}}
}
