package model_test

import (
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
)

// A tableRow is from Table I of Vlasiou et al. Its last figure is from an independent
// simulation of 10⁷ jobs with balanced means.
type tableRow struct {
	mean, scv          [2]float64
	workers            [2]int
	formula, simulated float64
}

func (r tableRow) network() model.Network {
	n := cpuTandem(0.7/(r.mean[0]+r.mean[1]), r.mean[:], r.workers[:])
	n.Stages[0].CPU.SCV, n.Stages[1].CPU.SCV = r.scv[0], r.scv[1]
	return n
}

var tableOne = []tableRow{
	{[2]float64{1, 2}, [2]float64{4, 4}, [2]int{3, 7}, 10.24, 10.37},
	{[2]float64{1, 2}, [2]float64{4, 10}, [2]int{4, 6}, 11.37, 11.08},
	{[2]float64{1, 2}, [2]float64{10, 4}, [2]int{4, 6}, 10.77, 10.60},
	{[2]float64{1, 2}, [2]float64{10, 10}, [2]int{4, 6}, 11.58, 11.25},
	{[2]float64{2, 1}, [2]float64{4, 4}, [2]int{6, 4}, 10.24, 10.42},
	{[2]float64{2, 1}, [2]float64{4, 10}, [2]int{6, 4}, 10.38, 10.66},
	{[2]float64{2, 1}, [2]float64{10, 4}, [2]int{6, 4}, 10.78, 10.90},
	{[2]float64{2, 1}, [2]float64{10, 10}, [2]int{6, 4}, 10.91, 11.14},
	{[2]float64{1, 10}, [2]float64{4, 4}, [2]int{2, 8}, 38.86, 38.20},
	{[2]float64{1, 10}, [2]float64{4, 10}, [2]int{2, 8}, 43.20, 40.95},
	{[2]float64{1, 10}, [2]float64{10, 4}, [2]int{2, 8}, 38.91, 38.31},
	{[2]float64{1, 10}, [2]float64{10, 10}, [2]int{2, 8}, 43.24, 41.10},
	{[2]float64{10, 1}, [2]float64{4, 4}, [2]int{8, 2}, 38.52, 38.45},
	{[2]float64{10, 1}, [2]float64{4, 10}, [2]int{8, 2}, 38.56, 38.69},
	{[2]float64{10, 1}, [2]float64{10, 4}, [2]int{8, 2}, 42.46, 41.03},
	{[2]float64{10, 1}, [2]float64{10, 10}, [2]int{8, 2}, 42.50, 41.29},
}

func TestTableOne(t *testing.T) {
	for _, row := range tableOne {
		near(t, "formula", must(row.network().HeavyTraffic()).MeanResponse, row.formula, 0.011)
		within(t, "prediction", must(row.network().Predict()).Mean, row.simulated, 0.03)
	}
}

func TestTableOneInTheSimulator(t *testing.T) {
	t.Parallel()
	for _, i := range []int{0, 4, 12} {
		t.Run(fmt.Sprint("row ", i+1), func(t *testing.T) {
			t.Parallel()
			within(t, "mean response", must(sim.Steady(tableOne[i].network(), 200_000, 1)).Mean, tableOne[i].simulated, 0.03)
		})
	}
}

var withFeedback = model.Network{
	Cores: 1,
	Stages: []model.Stage{
		{Workers: 3, Arrivals: 0.1, CPU: model.Demand{Mean: 1, SCV: 1}},
		{Workers: 4, Arrivals: 0.05, CPU: model.Demand{Mean: 2, SCV: 4}},
		{Workers: 2, CPU: model.Demand{Mean: 0.5, SCV: 0.25}},
	},
	Routing: [][]float64{{0, 0.6, 0.3}, {0.2, 0, 0.5}, {0, 0.1, 0}},
}

func TestHeavyTrafficWithFeedback(t *testing.T) {
	h := must(withFeedback.HeavyTraffic())
	near(t, "ρ", h.Load, 0.455097, 1e-6)
	near(t, "E[S]", h.MeanWork, 3.033981, 1e-6)
	near(t, "E[S²]", h.WorkSecondMoment, 27.589468, 1e-6)
	near(t, "bottleneck", float64(h.Bottleneck), 1, 0)
	near(t, "p", h.DelayProbability, 0.00537996, 1e-8)
	near(t, "E[V]", h.MeanResponse, 5.583227, 1e-6)
}

func TestCriticalWorkloadFollowsItsDefinition(t *testing.T) {
	h := must(withFeedback.HeavyTraffic())
	var plain, general float64
	for i, stage := range withFeedback.Stages {
		jobs := h.Loads[i] * 4 / h.Loads[1]
		plain += jobs * h.WorkAhead[i]
		general += jobs * (h.WorkAhead[i] + stage.CPU.Mean*(1+stage.CPU.SCV)/2 - stage.CPU.Mean)
	}
	within(t, "w*", h.CriticalWorkload, plain, 1e-12)
	within(t, "general w*", h.GeneralCriticalWorkload, general, 1e-12)
	near(t, "jobs at the bottleneck at w*", h.Lift(plain)[1], 4, 1e-12)
}

func TestQueueLengthsAgreeWithTheMeanResponse(t *testing.T) {
	forSeeds(t, 20, func(r random) {
		n := atLoad(r.routed(), r.between(0.3, 0.95))
		h := must(n.HeavyTraffic())
		within(t, "Little's law", floats.Sum(h.MeanJobs()), n.Stages[0].Arrivals*h.MeanResponse, 1e-12)
		workers := float64(n.Stages[h.Bottleneck].Workers)
		within(t, "tail at the workers", h.JobsTail(workers)[h.Bottleneck], h.DelayProbability, 1e-9)

		// The tails integrate to the means, but for ρ standing in for exp(−(1−ρ)).
		const steps = 4000
		for i, mean := range h.MeanJobs() {
			area, width, previous := 0.0, 60*mean/h.Load/steps, 1.0
			if i == h.Bottleneck {
				width += 60 * h.WorkSecondMoment / h.MeanWork / h.WorkAhead[i] / steps
			}
			for k := range steps {
				tail := h.JobsTail((float64(k) + 0.5) * width)[i]
				if tail < 0 || tail > previous {
					t.Fatalf("the tail goes from %v to %v", previous, tail)
				}
				area, previous = area+tail*width, tail
			}
			within(t, "area under the tail", area*-math.Log(h.Load)*h.Load/(1-h.Load), mean, 0.03)
		}
	})
}

func TestCriticalFluidKeepsItsWorkloadAndReachesTheLiftingMap(t *testing.T) {
	forSeeds(t, 15, func(r random) {
		n := r.routed()
		h := must(atLoad(n, 0.5).HeavyTraffic())
		start, scale := make([]float64, len(n.Stages)), r.between(0.5, 30)
		for i := range start {
			start[i] = scale * r.Float64()
		}
		workload := floats.Dot(h.WorkAhead, start)
		states := must(n.AtRate(1/h.MeanWork).Trajectory(start, []float64{0, 1, 10, 1e5}))
		for _, state := range states {
			within(t, "workload", floats.Dot(h.WorkAhead, state), workload, 1e-6)
		}
		allNear(t, "final state", last(states), h.Lift(workload), 1e-3)
	})
}

func TestFluidDrainsAndThenStaysEmpty(t *testing.T) {
	n := cpuTandem(0.25, []float64{1, 1}, []int{2, 2})
	states := must(n.Trajectory([]float64{10, 0}, []float64{20, 41, 1e9}))
	near(t, "workload halfway", 2*states[0][0]+states[0][1], 10, 1e-4)
	allNear(t, "just after", states[1], []float64{0, 0}, 1e-5)
	allNear(t, "long after", states[2], []float64{0, 0}, 1e-5)
}

func TestOverloadedFluidGrowsAsTheThroughputSays(t *testing.T) {
	n := fiveStages.AtRate(0.2)
	states := must(n.Trajectory(make([]float64, 5), []float64{1000, 2000}))
	inflow := 0.2
	for i, flow := range must(n.Throughput()) {
		near(t, "growth", (states[1][i]-states[0][i])/1000, inflow-flow, 1e-4)
		inflow = flow
	}
}

func TestTrajectoryRefusals(t *testing.T) {
	n := cpuTandem(0.1, []float64{1, 1}, []int{1, 1})
	wantError(t, errorOf(n.Trajectory([]float64{1}, nil)), model.ErrInvalid, "want 2")
	wantError(t, errorOf(n.Trajectory([]float64{1, -1}, nil)), model.ErrInvalid, "stage 1")
	wantError(t, errorOf(n.Trajectory([]float64{1, 1}, []float64{2, 1})), model.ErrInvalid, "time 1")
	n.Stages[1].CPU.Mean = 0
	wantError(t, errorOf(n.Trajectory([]float64{1, 1}, nil)), model.ErrInvalid, "stage 1", "CPU.Mean")
}
