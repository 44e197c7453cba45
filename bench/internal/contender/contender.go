// Package contender puts tandem, its peers and the informed pool behind one interface.
package contender

import (
	"context"
	"iter"
	"runtime"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/scenario"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

// The two contenders that the targets compare.
const (
	TandemName   = "tandem"
	InformedName = "informed"
)

// A Contender runs jobs under its own kind of limit.
type Contender interface {
	// Do runs one job on the caller's goroutine, or refuses it.
	Do(context.Context, *scenario.Job) error
	// Batch runs every job, refusing none, and returns when all have ended.
	Batch(iter.Seq[*scenario.Job]) error
	Sizes() Sizes
	Close()
}

// Sizes are a contender's limits at one moment.
type Sizes struct {
	Limit   int   `json:"limit,omitempty"`   // on jobs in flight; 0 is none
	Workers []int `json:"workers,omitempty"` // by stage
}

// Service is what a contender is asked to run. Only the informed sizes read
// more of the scenario than the names of its stages.
type Service struct {
	Scenario *scenario.Scenario
	Pool     int // which of the scenario's pools this is
	Work     scenario.Work
	// LimiterWindow is how often an adaptive limiter may change its limit.
	LimiterWindow time.Duration
}

// A Kind is a way to make a Contender.
type Kind struct {
	Name, About string
	Limiter     bool // learns slowly, and is given a long warm-up
	New         func(Service) (Contender, error)
}

// Kinds lists every contender.
func Kinds() []Kind {
	return []Kind{
		{Name: TandemName, About: "tandem with default options", New: func(s Service) (Contender, error) {
			return NewTandem(s), nil
		}},
		{Name: InformedName, About: "static sizes and a queue bound, from the scenario's true demands", New: func(s Service) (Contender, error) {
			return newStatic(s, informedSizes(s.Scenario, s.Pool)), nil
		}},
		{Name: "tandem-static", About: "tandem's static policy with the informed stage sizes", New: func(s Service) (Contender, error) {
			return NewTandem(s, Static(s.Scenario, informedSizes(s.Scenario, s.Pool).Workers)), nil
		}},
		{Name: "tandem-golden", About: "tandem's Golden Rule policy", New: func(s Service) (Contender, error) {
			return NewTandem(s, pool.WithPolicy(policy.GoldenRule())), nil
		}},
		{Name: "unbounded", About: "one goroutine a job", New: func(s Service) (Contender, error) {
			return newStatic(s, Sizes{}), nil
		}},
		{Name: "static-procs", About: "GOMAXPROCS workers a stage", New: func(s Service) (Contender, error) {
			return newUniform(s, runtime.GOMAXPROCS(0)), nil
		}},
		{Name: "static-64", About: "64 workers a stage", New: func(s Service) (Contender, error) {
			return newUniform(s, 64), nil
		}},
		{Name: "failsafe", About: "failsafe-go's adaptive limiter, with queueing", Limiter: true, New: newFailsafe},
		{Name: "gradient2", About: "go-concurrency-limits, Gradient2", Limiter: true, New: newGradient2},
		{Name: "vegas", About: "go-concurrency-limits, Vegas", Limiter: true, New: newVegas},
	}
}

// Names lists the contenders in the order of Kinds.
func Names() []string {
	var names []string
	for _, kind := range Kinds() {
		names = append(names, kind.Name)
	}
	return names
}

// visitAll makes a job's visits in order, up to the first that fails.
func visitAll(ctx context.Context, job *scenario.Job, work scenario.Work) error {
	for _, visit := range job.Visits {
		if err := work(ctx, visit); err != nil {
			return err
		}
	}
	return nil
}
