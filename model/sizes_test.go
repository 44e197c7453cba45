package model_test

import (
	"slices"
	"testing"

	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
)

func TestGoldenSizesOfThePapersExample(t *testing.T) {
	for entry, want := range map[int][]int{1: {1, 2, 1, 2, 4}, 2: {2, 4, 2, 4, 8}} {
		if got := must(fiveStages.GoldenSizes(entry)); !slices.Equal(got, want) {
			t.Errorf("GoldenSizes(%d) = %v, want %v", entry, got, want)
		}
	}
}

func TestGoldenSizesAreGoldenAndTheSmallest(t *testing.T) {
	forSeeds(t, 40, func(r random) {
		n := r.withWaits(r.tandem())
		work := 0.0
		for _, stage := range n.Stages {
			work += stage.CPU.Mean
		}
		keepsAll := func(sizes []int) bool {
			s := must(withSizes(n, sizes).Stability())
			return s.Golden && s.Capacity >= n.Cores/work*(1-1e-9)
		}
		sizes := must(n.GoldenSizes(1 + r.IntN(4)))
		if !keepsAll(sizes) {
			t.Errorf("%v loses throughput", sizes)
		}
		for i := 1; i < len(sizes); i++ {
			if sizes[i]--; sizes[i] > 0 && keepsAll(sizes) {
				t.Errorf("%v would have done", sizes)
			}
			sizes[i]++
		}
	})
}

func TestGoldenSizesKeepThroughputWithBranchesAndRetries(t *testing.T) {
	t.Parallel()
	n := cpuTandem(0, []float64{1, 6, 2}, []int{1, 1, 1})
	n.Routing = [][]float64{{0, 0.9, 0.1}, {0, 0, 1}, {0, 0.2, 0}}
	capacity := must(n.Capacity())
	throughput := func(sizes []int) float64 {
		return must(sim.Steady(withSizes(n, sizes).AtRate(8*capacity), 40_000, 1)).Throughput
	}
	within(t, "golden throughput", throughput(must(n.GoldenSizes(2))), capacity, 0.04)
	if wide := throughput([]int{4, 2, 2}); wide > 0.9*capacity {
		t.Errorf("a wide entry passes %v of %v, so this network tests nothing", wide, capacity)
	}
}

func TestGoldenSizesRefusals(t *testing.T) {
	wantError(t, errorOf(fiveStages.GoldenSizes(0)), model.ErrInvalid, "entryWorkers")
	wantError(t, errorOf(oneStage(1, 1, model.Stage{Workers: 1}).GoldenSizes(1)), model.ErrInvalid, "CPU")
	twoEntries := fiveStages.AtRate(0.01)
	twoEntries.Stages[2].Arrivals = 0.01
	wantError(t, errorOf(twoEntries.GoldenSizes(1)), model.ErrInvalid, "one entry")
}

func TestLeastDelaySizesAreFewForAlikeJobsAndManyForHugeOnes(t *testing.T) {
	sizeFor := func(scv float64) int {
		return must(oneStage(2, 1.6, model.Stage{Workers: 1, CPU: model.Demand{Mean: 1, SCV: scv}}).LeastDelaySizes())[0]
	}
	if alike, varied := sizeFor(0.1), sizeFor(10); alike != 2 || varied < 15 || varied > 60 {
		t.Errorf("%d workers for alike jobs and %d for varied ones, want 2 and 15 to 60", alike, varied)
	}
}

func TestLeastDelaySizesKeepThroughputAndBeatOtherGoldenSizes(t *testing.T) {
	forSeeds(t, 15, func(r random) {
		n := r.withWaits(r.tandem())
		open := withSizes(n, slices.Repeat([]int{model.Unlimited}, len(n.Stages)))
		capacity := must(open.Capacity())
		n = n.AtRate(capacity * r.between(0.3, 0.9))
		chosen := withSizes(n, must(n.LeastDelaySizes()))
		best := must(chosen.Predict())
		if !must(chosen.Stability()).Golden || best.Capacity < 0.99*capacity {
			t.Errorf("%+v loses throughput", chosen.Stages)
		}
		for _, entry := range []int{1, 2, 3, 5, 10, 30, 100} {
			other, err := withSizes(n, must(n.GoldenSizes(entry))).Predict()
			if err == nil && other.Capacity >= 0.99*capacity && other.Mean < 0.99*best.Mean {
				t.Errorf("the mean is %v, and %v with %d workers at the entry", best.Mean, other.Mean, entry)
			}
		}
	})
}
