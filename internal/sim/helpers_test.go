package sim

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

const unlimited = model.Unlimited

func constant(mean float64) model.Demand    { return model.Demand{Mean: mean} }
func exponential(mean float64) model.Demand { return model.Demand{Mean: mean, SCV: 1} }

func single(cores float64, stage model.Stage) model.Network {
	return model.Network{Cores: cores, Stages: []model.Stage{stage}}
}

// inTurn is a Distribution that gives the values one after another, and the last for ever.
func inTurn(values ...float64) Distribution {
	return func(*rand.Rand) float64 {
		v := values[0]
		if len(values) > 1 {
			values = values[1:]
		}
		return v
	}
}

func steady(t testing.TB, n model.Network, jobs int) *Result {
	t.Helper()
	r, err := Steady(n, jobs, 1)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func run(t testing.TB, c Config) *Result {
	t.Helper()
	r, err := Run(c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func near(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s = %.5g, want %.5g within %.3g%%", what, got, want, 100*tolerance)
	}
}
