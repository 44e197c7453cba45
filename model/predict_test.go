package model_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
)

const exact = 1e-9

func TestReductionsToOneServerAreExact(t *testing.T) {
	forSeeds(t, 50, func(r random) {
		demand, load := r.demand(), r.between(0.05, 0.99)
		shared := demand.Mean / (1 - load)
		inOrder := demand.Mean * (1 + load/(1-load)*(1+demand.SCV)/2)
		check := func(what string, workers int, cpu model.Demand, want float64) {
			n := oneStage(1, load/cpu.Mean, model.Stage{Workers: workers, CPU: cpu})
			within(t, what+" by the paper", must(n.HeavyTraffic()).MeanResponse, want, exact)
			within(t, what+" by Predict", must(n.Predict()).Mean, want, exact)
		}
		check("M/M/1", 1+r.IntN(20), exponential(demand.Mean), shared)
		check("Pollaczek–Khinchine", 1, demand, inOrder)
		check("processor sharing", model.Unlimited, demand, shared)

		waits := oneStage(1, load/demand.Mean, model.Stage{Workers: 1, Wait: demand})
		within(t, "Pollaczek–Khinchine for a wait", must(waits.Predict()).Mean, inOrder, exact)
	})
}

func TestOneStageOnOneCoreHasThePapersDelayProbability(t *testing.T) {
	forSeeds(t, 50, func(r random) {
		n := atLoad(oneStage(1, 0, model.Stage{Workers: 1 + r.IntN(20), CPU: r.demand()}), r.between(0.1, 0.99))
		h, p := must(n.HeavyTraffic()), must(n.Predict())
		if n.Stages[0].CPU.SCV <= 1 {
			within(t, "mean", p.Mean, h.MeanResponse, exact)
		}
		near(t, "delay probability", p.DelayProbability, h.DelayProbability, exact)
	})
}

func TestPredictionNearsThePapersFormulaInHeavyTraffic(t *testing.T) {
	forSeeds(t, 30, func(r random) {
		n := atLoad(r.routed(), 0.99999)
		within(t, "mean", must(n.Predict()).Mean, must(n.HeavyTraffic()).MeanResponse, 0.01)
	})
}

func TestPredictionIsExactForSeparableNetworks(t *testing.T) {
	forSeeds(t, 30, func(r random) {
		// Limited workers that only wait, and unlimited ones that share the cores.
		n := r.routed()
		n.Cores = float64(1 + r.IntN(8))
		cpu := model.Center{Servers: int(n.Cores), Visits: 1}
		var centers model.Separable
		for i, visits := range must(n.Visits()) {
			stage := &n.Stages[i]
			if stage.Wait = exponential(stage.CPU.Mean); r.IntN(2) == 0 {
				stage.CPU = model.Demand{}
			} else {
				stage.Workers = model.Unlimited
			}
			cpu.Service += visits * stage.CPU.Mean
			centers = append(centers, model.Center{Servers: stage.Workers, Visits: visits, Service: stage.Wait.Mean})
		}
		n = atLoad(n, r.between(0.3, 0.95))
		p, s := must(n.Predict()), must(append(centers, cpu).Open(n.Stages[0].Arrivals))
		within(t, "mean", p.Mean, s.Response, exact)
		within(t, "capacity", p.Capacity, s.Capacity, exact)
	})
}

func TestCapacityAtTheDoorIsThatOfTheClosedNetwork(t *testing.T) {
	for _, inFlight := range []int{1, 4, 12, 40} {
		n := oneStage(3, 0, model.Stage{Workers: model.Unlimited, CPU: exponential(1), Wait: exponential(4)})
		n.InFlight = inFlight
		closed := model.Separable{{Servers: 3, Visits: 1, Service: 1}, {Servers: model.Unlimited, Visits: 1, Service: 4}}
		within(t, "capacity", must(n.Capacity()), must(closed.Closed(inFlight)).Throughput, 1e-8)
	}
}

func TestASliceLeadsFromSharingToFirstComeFirstServed(t *testing.T) {
	n := cpuTandem(0.7/3, []float64{1, 2}, []int{model.Unlimited, model.Unlimited})
	n.Stages[1].CPU.SCV = 10
	n.Slice = 1e-6
	within(t, "mean with a short slice", must(n.Predict()).Mean, 3/0.3, 1e-4)
	n.Slice = 1e6
	within(t, "mean with a long slice", must(n.Predict()).Mean, 3+0.7/3*(9+1+40)/(2*0.3), exact)
}

func TestBurstsAreExactForOneExponentialServer(t *testing.T) {
	for _, workers := range []int{1, 3, model.Unlimited} {
		n := oneStage(1, 0.6, model.Stage{Workers: workers, CPU: exponential(1)})
		n.Burstiness = 5
		within(t, "mean", must(n.Predict()).Mean, 3/0.4, exact)
	}
}

func TestPartOfACoreIsASlowerCore(t *testing.T) {
	within(t, "mean", must(oneStage(0.5, 0.25, model.Stage{Workers: 2, CPU: exponential(1)}).Predict()).Mean, 4, exact)
}

func TestQuantilesOfKnownDistributions(t *testing.T) {
	queue := must(oneStage(1, 0.7, model.Stage{Workers: 1, CPU: exponential(1)}).Predict())
	alone := must(oneStage(1, 0, model.Stage{Workers: 1, CPU: model.Demand{Mean: 1}, Wait: exponential(2)}).Predict())
	for _, q := range []float64{0.5, 0.9, 0.99, 0.999} {
		within(t, "M/M/1", queue.Quantile(q), -math.Log(1-q)/0.3, 0.03)
		within(t, "no load", alone.Quantile(q), 1-2*math.Log(1-q), 1e-4)
	}
}

func (r random) service() model.Network {
	n := r.withWaits(r.routed())
	n.Slice, n.Burstiness, n.InFlight = float64(r.IntN(2)), float64(r.IntN(4)), 30*r.IntN(2)
	return atLoad(n, r.between(0.3, 0.9))
}

func TestQuantilesRiseAndAverageToTheMean(t *testing.T) {
	t.Parallel()
	forSeeds(t, 4, func(r random) {
		p := must(r.service().Predict())
		const width = 0.1 // on the scale −log(1−q)
		mean, previous := 0.0, 0.0
		for x := width / 2; x < 16; x += width {
			quantile := p.Quantile(1 - math.Exp(-x))
			if quantile < previous {
				t.Errorf("the quantiles fall from %v to %v", previous, quantile)
			}
			mean, previous = mean+quantile*math.Exp(-x)*width, quantile
		}
		within(t, "mean of the quantiles", mean, p.Mean, 0.01)
	})
}

func TestTheMeanRisesWithTheLoad(t *testing.T) {
	forSeeds(t, 20, func(r random) {
		n, previous := r.service(), 0.0
		for load := 0.05; load < 1; load += 0.1 {
			mean := must(atLoad(n, load).Predict()).Mean
			if mean < previous {
				t.Errorf("the mean falls from %v to %v at load %v", previous, mean, load)
			}
			previous = mean
		}
	})
}

func TestNothingJumpsAtATieBetweenBottlenecks(t *testing.T) {
	before, after := cpuTandem(0.45, []float64{1, 0.9999}, []int{3, 3}), cpuTandem(0.45, []float64{0.9999, 1}, []int{3, 3})
	within(t, "mean", must(after.Predict()).Mean, must(before.Predict()).Mean, 0.002)
	if jump := must(after.HeavyTraffic()).MeanResponse / must(before.HeavyTraffic()).MeanResponse; jump < 1.3 {
		t.Errorf("the paper's formula changes by %v, so this is no tie", jump)
	}
}

func TestBottleneck(t *testing.T) {
	n := cpuTandem(0.01, []float64{1, 3, 1}, []int{model.Unlimited, model.Unlimited, 4})
	near(t, "with full cores", float64(must(n.Predict()).Bottleneck), 1, 0)
	n.Stages[2].Wait = exponential(100)
	near(t, "with full workers", float64(must(n.Predict()).Bottleneck), 2, 0)
}

// The command modelcheck does this for many more networks, and longer.
func TestPredictionFollowsTheSimulator(t *testing.T) {
	t.Parallel()
	var meanErrors, tailErrors []float64
	forSeeds(t, 9, func(r random) {
		n := atLoad(r.service(), 0.55)
		p, simulated := must(n.Predict()), must(sim.Steady(n, 12_000, 1))
		meanErrors = append(meanErrors, math.Abs(p.Mean/simulated.Mean-1))
		tailErrors = append(tailErrors, math.Abs(p.Quantile(0.99)/simulated.Quantile(0.99)-1))
	})
	median := func(errors []float64) float64 {
		return stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(errors)), nil)
	}
	near(t, "median error of the mean", median(meanErrors), 0, 0.05)
	near(t, "median error of the p99", median(tailErrors), 0, 0.10)
}
