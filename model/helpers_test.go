package model_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

// must turns an error into a panic, which fails the test and shows the call.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if got != want && !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.9g, want %.9g ± %.2g", what, got, want, tolerance)
	}
}

// within is near with a tolerance relative to want.
func within(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	near(t, what, got, want, share*math.Abs(want))
}

func allNear(t *testing.T, what string, got, want []float64, tolerance float64) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
	for i := range want {
		near(t, what, got[i], want[i], tolerance)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("error is %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("error %q does not say %q", err, word)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func exponential(mean float64) model.Demand { return model.Demand{Mean: mean, SCV: 1} }

// cpuTandem is the papers' case: one core, and exponential demands with the given means.
func cpuTandem(rate float64, means []float64, workers []int) model.Network {
	n := model.Network{Cores: 1}
	for i, mean := range means {
		n.Stages = append(n.Stages, model.Stage{Workers: workers[i], CPU: exponential(mean)})
	}
	return n.AtRate(rate)
}

func oneStage(cores, rate float64, stage model.Stage) model.Network {
	return model.Network{Cores: cores, Stages: []model.Stage{stage}}.AtRate(rate)
}

func withSizes(n model.Network, sizes []int) model.Network {
	n.Stages = append([]model.Stage(nil), n.Stages...)
	for i, size := range sizes {
		n.Stages[i].Workers = size
	}
	return n
}

type random struct{ *rand.Rand }

// forSeeds checks a property for each seed, and stops at the first that breaks it.
func forSeeds(t *testing.T, seeds int, property func(random)) {
	t.Helper()
	for seed := range uint64(seeds) {
		if property(random{rand.New(rand.NewPCG(seed, 0))}); t.Failed() {
			t.Fatalf("with seed %d", seed)
		}
	}
}

func (r random) between(low, high float64) float64 { return low * math.Pow(high/low, r.Float64()) }

func (r random) demand() model.Demand {
	return model.Demand{Mean: r.between(0.2, 5), SCV: r.between(0.1, 20)}
}

// tandem has one core, no waits and no arrivals.
func (r random) tandem() model.Network {
	n := model.Network{Cores: 1}
	for range 1 + r.IntN(6) {
		n.Stages = append(n.Stages, model.Stage{Workers: 1 + r.IntN(8), CPU: r.demand()})
	}
	return n
}

func (r random) routing(size int) [][]float64 {
	rows := make([][]float64, size)
	for i := range rows {
		rows[i] = make([]float64, size)
		rows[i][(i+1)%size] = 0.5 * r.between(0.5, 1)
		rows[i][r.IntN(size)] += 0.4 * r.Float64()
	}
	return rows
}

func (r random) routed() model.Network {
	n := r.tandem()
	n.Routing = r.routing(len(n.Stages))
	return n
}

// withWaits adds cores and waits.
func (r random) withWaits(n model.Network) model.Network {
	n.Cores = r.between(0.5, 16)
	for i := range n.Stages {
		if r.IntN(2) == 0 {
			n.Stages[i].Wait = r.demand()
		}
	}
	return n
}

func atLoad(n model.Network, load float64) model.Network {
	return n.AtRate(load * must(n.Capacity()))
}
