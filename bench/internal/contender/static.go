package contender

import (
	"context"
	"errors"
	"iter"
	"math"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

var errFull = errors.New("refused: full")

// The informed pool queues this share of a deadline's work.
const (
	healthyQueue    = 0.5
	overloadedQueue = 0.1
)

// static is a semaphore for each stage and a bound on the jobs inside.
// Either may be missing.
type static struct {
	sizes  Sizes
	visit  scenario.Work
	inside atomic.Int64
}

func newStatic(s Service, sizes Sizes) *static {
	if sizes.Workers == nil {
		return &static{sizes: sizes, visit: s.Work}
	}
	stages := make([]*semaphore.Weighted, len(sizes.Workers))
	for i, workers := range sizes.Workers {
		stages[i] = semaphore.NewWeighted(int64(workers))
	}
	return &static{sizes: sizes, visit: func(ctx context.Context, visit scenario.Visit) error {
		if err := stages[visit.Stage].Acquire(ctx, 1); err != nil {
			return err
		}
		defer stages[visit.Stage].Release(1)
		return s.Work(ctx, visit)
	}}
}

func newUniform(s Service, workers int) *static {
	return newStatic(s, Sizes{Workers: slices.Repeat([]int{workers}, len(s.Scenario.Stages))})
}

func (s *static) Do(ctx context.Context, job *scenario.Job) error {
	if s.sizes.Limit > 0 {
		defer s.inside.Add(-1)
		if s.inside.Add(1) > int64(s.sizes.Limit) {
			return errFull
		}
	}
	return visitAll(ctx, job, s.visit)
}

// Batch keeps one goroutine for each worker. Like every peer it is spared the
// work of handing results back in order.
func (s *static) Batch(jobs iter.Seq[*scenario.Job]) error {
	ctx := context.Background()
	var group errgroup.Group
	if s.sizes.Workers == nil {
		for job := range jobs {
			group.Go(func() error { return visitAll(ctx, job, s.visit) })
		}
		return group.Wait()
	}
	carriers := sum(s.sizes.Workers)
	queue := make(chan *scenario.Job, carriers)
	for range carriers {
		group.Go(func() (err error) {
			for job := range queue {
				err = errors.Join(err, visitAll(ctx, job, s.visit))
			}
			return err
		})
	}
	for job := range jobs {
		queue <- job
	}
	close(queue)
	return group.Wait()
}

func (s *static) Sizes() Sizes { return s.sizes }

func (s *static) Close() {}

// informedSizes sizes one pool for the hardest phase of the scenario. A stage
// that keeps n workers busy at capacity gets n + 3√n + cores of them, and one
// that calls the dependency gets its servers and one more.
func informedSizes(s *scenario.Scenario, pool int) Sizes {
	phase := hardestPhase(s)
	offered, capacity := s.Pools[pool]*phase.Rate, fairCapacity(s, phase, pool)

	var sizes Sizes
	for _, demand := range phase.Demands {
		busy := capacity * demand.Visits * (demand.MeanCPU() + demand.Wait).Seconds()
		workers := int(math.Ceil(busy + 3*math.Sqrt(busy) + s.Cores))
		if s.Dependency != nil && demand.Wait > 0 {
			workers = s.Dependency.Servers + 1
		}
		sizes.Workers = append(sizes.Workers, workers)
	}
	queue := healthyQueue
	if offered > capacity {
		queue = overloadedQueue
	}
	sizes.Limit = sum(sizes.Workers) + int(math.Ceil(queue*s.Deadline.Seconds()*capacity))
	return sizes
}

// hardestPhase has the highest load or, of equal loads, the longest waits.
func hardestPhase(s *scenario.Scenario) scenario.Phase {
	hardest := s.Phases[0]
	for _, phase := range s.Phases[1:] {
		waitsLonger := false
		for i, demand := range phase.Demands {
			waitsLonger = waitsLonger || demand.Wait > hardest.Demands[i].Wait
		}
		if load, most := s.Load(phase), s.Load(hardest); load > most || load == most && waitsLonger {
			hardest = phase
		}
	}
	return hardest
}

// fairCapacity is an equal share, plus whatever the other pools leave of theirs.
func fairCapacity(s *scenario.Scenario, phase scenario.Phase, pool int) float64 {
	equal := s.Capacity(phase.Demands) / float64(len(s.Pools))
	capacity := equal
	for other, share := range s.Pools {
		if other != pool {
			capacity += max(0, equal-share*phase.Rate)
		}
	}
	return capacity
}

func sum(values []int) int {
	total := 0
	for _, value := range values {
		total += value
	}
	return total
}
