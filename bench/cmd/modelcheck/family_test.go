package main

import (
	"math"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

func TestEveryMethodIsExactForSharingOnOneCore(t *testing.T) {
	n := model.Network{Cores: 1, Routing: [][]float64{{0.5}}, Stages: []model.Stage{
		{Workers: model.Unlimited, Arrivals: 0.3, CPU: model.Demand{Mean: 1, SCV: 4}, Wait: model.Demand{Mean: 3, SCV: 1}},
	}}
	const want = 2/0.4 + 2*3
	for _, m := range methods {
		if got, err := m.predict(n); err != nil || math.Abs(got.Mean-want) > 1e-3 {
			t.Errorf("%s gives %v, %v, want %v", m.name, got.Mean, err, want)
		}
	}
}

func TestAWrongPredictionMissesTheTargets(t *testing.T) {
	for predicted, want := range map[latency]bool{{1.04, 1.09}: true, {1.06, 1}: false, {1, 0.88}: false} {
		var s score
		if s.add(predicted, latency{1, 1}); s.meetsTargets() != want {
			t.Errorf("%v meets the targets: %v, want %v", predicted, !want, want)
		}
	}
}

func TestTheCacheChangesNoResult(t *testing.T) {
	cache := t.TempDir()
	var reports [3]strings.Builder
	for i, directory := range []string{"", cache, cache} {
		// Simulations this short may miss the targets. Only the report matters here.
		_ = checkFamily(&reports[i], simulator{effort: 0.01, cache: directory}, families[0], 1, 3)
		if got := reports[i].String(); got != reports[0].String() || !strings.Contains(got, "Predict") {
			t.Errorf("run %d reports\n%s\nand the first\n%s", i, got, reports[0].String())
		}
	}
}
