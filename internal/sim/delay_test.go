//go:build !race

package sim

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

func TestScenarioMeanIsNearThatOfTheBestStaticSize(t *testing.T) {
	const rare, common, huge = 0.02, 1 * ms, 100 * ms
	for name, jobs := range map[string]struct {
		mean float64
		draw Distribution
	}{
		"alike": {20 * ms, func(r *rand.Rand) float64 { return 20 * ms * (0.5 + r.Float64()) }},
		"heavy": {(1-rare)*common + rare*huge, func(r *rand.Rand) float64 {
			if r.Float64() < rare {
				return huge * (0.5 + r.Float64())
			}
			return common * (0.5 + r.Float64())
		}},
	} {
		t.Run(name, func(t *testing.T) {
			eachTrial(t, func(t trial) {
				w := service(0, model.Stage{Name: "only", Workers: unlimited, CPU: constant(jobs.mean)}).atLoad(0.85)
				w.Quirks = map[int]Quirks{0: {CPU: jobs.draw}}
				c := Config{World: w, Seed: t.seed + uint64(100*t.waitSCV), Warmup: 1, Duration: 30}
				best := math.Inf(1)
				for _, workers := range []int{2, 3, 4, 8, 16, 32, 64} {
					static := c
					static.World = w.with(func(w *World) { w.Stages[0].Workers = workers })
					best = min(best, run(t, static).Mean)
				}
				got := t.controlled(c).Mean
				if t.Logf("%.2f× the best static size's mean", got/best); got > 1.05*best {
					t.Fail()
				}
			})
		})
	}
}
