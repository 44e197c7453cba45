package contender

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/scenario"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

// Tandem is a pool that is told the names of its stages and nothing else.
type Tandem struct {
	*pool.Pool
	stages []*pool.Stage
	work   scenario.Work
}

// NewTandem makes a pool with the service's stages.
func NewTandem(s Service, options ...pool.Option) *Tandem {
	t := &Tandem{Pool: pool.New(fmt.Sprint("pool-", s.Pool), options...), work: s.Work}
	for _, name := range s.Scenario.Stages {
		t.stages = append(t.stages, t.Stage(name))
	}
	return t
}

// Static is the option that fixes the scenario's stages at the given sizes.
func Static(s *scenario.Scenario, workers []int) pool.Option {
	byStage := map[string]int{}
	for i, name := range s.Stages {
		byStage[name] = workers[i]
	}
	return pool.WithPolicy(policy.Static(1, byStage))
}

// Do runs the job with Pool.Do and Stage.Do.
func (t *Tandem) Do(ctx context.Context, job *scenario.Job) error {
	return t.Pool.Do(ctx, func(ctx context.Context) error { return visitAll(ctx, job, t.visit) })
}

func (t *Tandem) visit(ctx context.Context, visit scenario.Visit) error {
	return t.stages[visit.Stage].Do(ctx, func(ctx context.Context) error { return t.work(ctx, visit) })
}

// Flow is the pipeline of a service whose jobs visit every stage in turn.
func (t *Tandem) Flow() pool.Flow[*scenario.Job, *scenario.Job] {
	step := func(i int) func(context.Context, *scenario.Job) (*scenario.Job, error) {
		return func(ctx context.Context, job *scenario.Job) (*scenario.Job, error) {
			return job, t.work(ctx, job.Visits[i])
		}
	}
	flow := pool.Start(t.stages[0], step(0))
	for i := 1; i < len(t.stages); i++ {
		flow = pool.Then(flow, t.stages[i], step(i))
	}
	return flow
}

// Batch runs the jobs with an ordered Map.
func (t *Tandem) Batch(jobs iter.Seq[*scenario.Job]) error {
	for _, err := range t.Flow().Map(context.Background(), jobs) {
		if err != nil {
			return err
		}
	}
	return nil
}

// Sizes reads the limits from a snapshot.
func (t *Tandem) Sizes() Sizes {
	snapshot := t.Snapshot()
	sizes := Sizes{Limit: snapshot.Limit}
	for _, stage := range snapshot.Stages {
		sizes.Workers = append(sizes.Workers, stage.Workers)
	}
	return sizes
}

// Close waits for the jobs that are left.
func (t *Tandem) Close() { t.Pool.Close() }

// Explain describes the pool's sizes, estimates and reasons, a line for the
// door and one for each stage.
func (t *Tandem) Explain() string {
	s := t.Snapshot()
	var text strings.Builder
	fmt.Fprintf(&text, "%s: offered %.0f/s, done %.0f/s, capacity %.0f/s, cores %.2f, p99 %v, refused %+v\n",
		s.Name, s.Rate, s.Throughput, s.Capacity, s.Cores, s.Measured.P99.Round(100*time.Microsecond), s.Refusals)
	fmt.Fprintf(&text, "    %-7s %4d/%-4d queued %-4d %s\n", "door", s.InFlight, s.Limit, s.Queued, s.Reason)
	for _, stage := range s.Stages {
		fmt.Fprintf(&text, "    %-7s %4d/%-4d queued %-4d cpu %-8v wait %-8v knee %-3d %s\n",
			stage.Name, stage.Busy, stage.Workers, stage.Queued,
			stage.CPU.Round(time.Microsecond), stage.Wait.Round(10*time.Microsecond), stage.Knee, stage.Reason)
	}
	return text.String()
}
