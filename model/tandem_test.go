package model_test

import (
	"slices"
	"testing"

	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
)

var fiveStages = cpuTandem(0, []float64{1, 2, 1, 2, 4}, []int{1, 1, 1, 1, 1})

func last[T any](values []T) T { return values[len(values)-1] }

func TestThroughputOfThePapersExample(t *testing.T) {
	for _, c := range []struct {
		rate     float64
		flows    []float64
		unstable []int
	}{
		{0.05, []float64{0.05, 0.05, 0.05, 0.05, 0.05}, nil},
		{0.11, []float64{0.11, 0.11, 0.11, 0.11, 17. / 200}, []int{4}},
		{1. / 8, []float64{1. / 8, 1. / 8, 1. / 8, 1. / 8, 1. / 16}, []int{4}},
		{0.15, []float64{3. / 20, 17. / 140, 17. / 140, 17. / 140, 17. / 280}, []int{1, 4}},
		{0.2, []float64{1. / 5, 4. / 35, 4. / 35, 4. / 35, 2. / 35}, []int{1, 4}},
		{2. / 9, []float64{2. / 9, 1. / 9, 1. / 9, 1. / 9, 1. / 18}, []int{1, 4}},
		{50, []float64{2. / 9, 1. / 9, 1. / 9, 1. / 9, 1. / 18}, []int{0, 1, 4}},
	} {
		n := fiveStages.AtRate(c.rate)
		allNear(t, "throughput", must(n.Throughput()), c.flows, 1e-12)
		if got := must(n.Stability()).Unstable; !slices.Equal(got, c.unstable) {
			t.Errorf("at %v the unstable stages are %v, want %v", c.rate, got, c.unstable)
		}
	}
}

func TestBreakpointsOfThePapersExample(t *testing.T) {
	s := must(fiveStages.Stability())
	var stages, rates []float64
	for _, b := range s.Breakpoints {
		stages, rates = append(stages, float64(b.Stage)), append(rates, b.Rate)
	}
	allNear(t, "stages", stages, []float64{4, 1, 0}, 0)
	allNear(t, "rates", rates, []float64{1. / 10, 1. / 8, 2. / 9}, 1e-12)
	near(t, "capacity", s.Capacity, 0.1, 1e-15)
	if s.Golden {
		t.Error("equal sizes count as golden")
	}
}

func TestOnlyAStageNarrowerThanAllBeforeItCanBecomeUnstable(t *testing.T) {
	forSeeds(t, 100, func(r random) {
		n := r.tandem()
		var want, got []int
		narrowest := 1e9
		for i, stage := range n.Stages {
			if width := float64(stage.Workers) / stage.CPU.Mean; width < narrowest {
				narrowest, want = width, append(want, i)
			}
		}
		for _, b := range slices.Backward(must(n.Stability()).Breakpoints) {
			got = append(got, b.Stage)
		}
		if !slices.Equal(got, want) {
			t.Errorf("stages %v can become unstable, want %v", got, want)
		}
	})
}

func TestAStageIsStableBelowItsBreakpoint(t *testing.T) {
	forSeeds(t, 40, func(r random) {
		n := r.withWaits(r.tandem())
		s := must(n.Stability())
		within(t, "first breakpoint", s.Breakpoints[0].Rate, s.Capacity, 1e-9)
		rate := s.Capacity * r.between(1, 10)
		for _, stage := range must(n.AtRate(rate).Stability()).Unstable {
			if !slices.ContainsFunc(s.Breakpoints, func(b model.Breakpoint) bool { return b.Stage == stage && b.Rate < rate }) {
				t.Errorf("stage %d is unstable at %v, but the breakpoints are %v", stage, rate, s.Breakpoints)
			}
		}
	})
}

func TestThroughputIsKeptExactlyUnderTheGoldenRule(t *testing.T) {
	golden := 0
	forSeeds(t, 100, func(r random) {
		n := r.tandem()
		width := func(s model.Stage) float64 { return float64(s.Workers) / s.CPU.Mean }
		obeys := !slices.ContainsFunc(n.Stages, func(s model.Stage) bool { return width(s) < width(n.Stages[0]) })
		s := must(n.Stability())
		loses := false
		for _, load := range []float64{0.5, 1, 1.01, 2, 100} {
			loses = loses || last(must(n.AtRate(load*s.Capacity).Throughput())) < min(load, 1)*s.Capacity*(1-1e-9)
		}
		if s.Golden != obeys || loses == obeys {
			t.Errorf("obeys the rule: %v, Golden: %v, loses throughput: %v", obeys, s.Golden, loses)
		}
		if obeys {
			golden++
		}
	})
	if golden < 20 || golden > 80 {
		t.Errorf("%d of 100 networks obey the rule, so one side is hardly tested", golden)
	}
}

func TestOverloadedThroughputMatchesTheSimulator(t *testing.T) {
	t.Parallel()
	waiting := cpuTandem(6, []float64{0.2, 0.1, 0.4}, []int{40, 60, 20})
	waiting.Cores, waiting.Stages[1].Wait = 3, exponential(5)
	for name, n := range map[string]model.Network{
		"the paper's example":      fiveStages.AtRate(0.2),
		"cores and waits":          waiting,
		"unlimited inner stage":    cpuTandem(1, []float64{1, 2}, []int{1, model.Unlimited}),
		"all unlimited":            cpuTandem(1, []float64{1, 2}, []int{model.Unlimited, model.Unlimited}),
		"unlimited, then narrower": cpuTandem(0.6, []float64{1, 2}, []int{model.Unlimited, 2}),
	} {
		simulated := must(sim.Steady(n, 15_000, 1))
		for i, flow := range must(n.Throughput()) {
			within(t, name, flow, simulated.Stages[i].Throughput, 0.04)
		}
	}
}

func TestAnUnlimitedEntryStarvesTheStagesBehindIt(t *testing.T) {
	n := cpuTandem(2, []float64{1, 2}, []int{model.Unlimited, 5})
	allNear(t, "throughput", must(n.Throughput()), []float64{1, 0}, 1e-12)
	if must(n.Stability()).Golden {
		t.Error("it counts as golden")
	}
}

func TestThroughputNeedsATandem(t *testing.T) {
	n := cpuTandem(0.1, []float64{1, 2}, []int{1, 1})
	n.Routing = [][]float64{{0, 1}, {0, 0}}
	must(n.Throughput())
	n.Routing[1][0] = 0.5
	wantError(t, errorOf(n.Throughput()), model.ErrInvalid, "stage 1", "not a tandem")
}
