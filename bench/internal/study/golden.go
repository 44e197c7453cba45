package study

import (
	"context"
	"slices"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
	"github.com/tandem-pool/tandem/model"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

// GoldenName is the name of the study of the throughput model.
const GoldenName = "golden"

// GoldenTopLoad is the highest load of that study, past the last bend of every curve.
const GoldenTopLoad = 5

// ShareOfCapacity is the quantity of findings about throughput.
const ShareOfCapacity = "throughput / capacity"

const (
	goldenUnit      = 0.2 // ms
	goldenTolerance = 0.05
	// goldenQueue is never reached: the model's queues have no bound.
	goldenQueue = 1 << 20
)

// The example of Van der Mei, Gijsen and Mohy el Dine, in units of goldenUnit.
var (
	goldenStages = []string{"a", "b", "c", "d", "e"}
	goldenCPU    = []float64{1, 2, 1, 2, 4}
)

// A Sizing is one way to size the five stages.
type Sizing struct {
	Name    string
	loads   []float64
	perCore []int                // fixed workers by stage, or else
	policy  func() policy.Policy // a policy that should follow the Golden Rule by itself
}

// Sizings lists the cases of the golden study.
func Sizings() []Sizing {
	curved, flat := []float64{0.8, 1.3, 2, GoldenTopLoad}, []float64{1.3, GoldenTopLoad}
	return []Sizing{
		{Name: "even sizes", loads: curved, perCore: []int{1, 1, 1, 1, 1}},
		{Name: "wide entry", loads: curved, perCore: []int{8, 1, 1, 1, 1}},
		{Name: "Golden Rule policy", loads: flat, policy: policy.GoldenRule},
		{Name: "default policy", loads: flat, policy: policy.Default},
	}
}

func (z Sizing) workers(cores int) []int {
	workers := slices.Clone(z.perCore)
	for i := range workers {
		workers[i] *= cores
	}
	return workers
}

func (z Sizing) option(s *scenario.Scenario) pool.Option {
	if z.policy != nil {
		return pool.WithPolicy(z.policy())
	}
	return contender.Static(s, z.workers(int(s.Cores)))
}

// Model is the throughput that the model gives the sizing at a load, both as
// shares of the capacity.
func (z Sizing) Model(cores int, load float64) (float64, error) {
	if z.policy != nil {
		return min(load, 1), nil // the Golden Rule's promise
	}
	network := model.Network{Cores: float64(cores)}
	var jobCPU float64
	for i, workers := range z.workers(cores) {
		network.Stages = append(network.Stages, model.Stage{Name: goldenStages[i], Workers: workers, CPU: model.Demand{Mean: goldenCPU[i]}})
		jobCPU += goldenCPU[i]
	}
	capacity := network.Cores / jobCPU
	network.Stages[0].Arrivals = load * capacity
	rates, err := network.Throughput()
	if err != nil {
		return 0, err
	}
	return rates[len(rates)-1] / capacity, nil
}

// submitTo runs jobs on the pool's goroutines, as the model's workers do: each
// takes one job after another from a queue, and the scheduler shares the cores.
func submitTo(p *contender.Tandem) func(context.Context, *scenario.Job) error {
	flow := p.Flow()
	return func(ctx context.Context, job *scenario.Job) error {
		future, err := flow.Submit(ctx, job)
		if err == nil {
			_, err = future.Wait(ctx)
		}
		return err
	}
}

func (l Lab) golden() ([]Finding, error) {
	var demands []scenario.Demand
	for _, units := range goldenCPU {
		demands = append(demands, scenario.Visiting(units*goldenUnit, 0))
	}
	settle, measure := l.lengths(0.2), l.lengths(1.2)

	var findings []Finding
	for _, sizing := range Sizings() {
		for _, load := range sizing.loads {
			expected, err := sizing.Model(l.Cores, load)
			if err != nil {
				return nil, err
			}
			s := l.steady(goldenStages...).Add(settle, load, demands).Add(measure, load, demands)
			p := l.newPool(s, sizing.option(s), pool.QueueLimit(goldenQueue))
			jobs := s.Jobs(0)
			measured := l.usefulShare(jobs, l.offer(p, submitTo(p), jobs, s.Length()), settle, s.Length())
			p.Close()
			findings = append(findings, Finding{
				Case: sizing.Name, Load: load, Quantity: ShareOfCapacity,
				Truth: expected, Got: measured, Tolerance: goldenTolerance,
			})
		}
	}
	return findings, nil
}
