//go:build !race

package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

// warmup is left out of a scenario's score, except where the start is the point.
const warmup = 2.0

// surge is calm, then the given load, then calm again.
func (t trial) surge(w World, load float64) []phase {
	calm := w.atLoad(t.load(0.6))
	return []phase{{warmup + 1, calm}, {4, w.atLoad(t.load(load))}, {3, calm}}
}

// fullDependency is light on the CPU, and fetches from something that serves a few at once.
func (t trial) fullDependency() World {
	w := service(150*ms, t.stage("parse", 0.15*ms, 0), t.stage("fetch", 0.05*ms, 10*ms), t.stage("render", 0.3*ms, 0))
	w.Quirks = map[int]Quirks{fetch: {Servers: int(math.Round(t.about(8, 1.5))), Crowding: t.about(0.01, 2)}}
	return w.atLoad(t.load(2))
}

// rarely draws the rare time with the given probability, and otherwise the common one.
func rarely(share, rare float64, common Distribution) Distribution {
	return func(r *rand.Rand) float64 {
		if r.Float64() < share {
			return rare
		}
		return common(r)
	}
}

func TestScenarioCalmTrafficIsLeftAlone(t *testing.T) {
	eachTrial(t, func(t trial) {
		t.rival(warmup, phase{8, t.usual(1).atLoad(t.load(0.6))})
	})
}

func TestScenarioOverloadKeepsGoodputAndEnds(t *testing.T) {
	for _, load := range []float64{1.2, 2, 4} {
		t.Run(fmt.Sprint(load), func(t *testing.T) {
			eachTrial(t, func(t trial) { t.rival(warmup, t.surge(t.usual(1), load)...) })
		})
	}
}

func TestScenarioWithNoThreadClockStillSizesSensibly(t *testing.T) {
	eachTrial(t, func(t trial) {
		t.unprobed = true
		w := t.usual(1)
		r := t.rival(warmup, t.surge(w, 2)...)
		t.staysNear("capacity", t.series(r, warmup, 10, estimatedCapacity), w.capacity(), 0.1)
	})
}

func TestScenarioSlowDependencyGetsMoreWorkers(t *testing.T) {
	eachTrial(t, func(t trial) {
		quick := t.usual(1).atLoad(t.load(0.7))
		quick.Deadline, quick.Stages[fetch].Wait.Mean = 400*ms, t.about(5*ms, 1.6)
		slow := quick.with(func(w *World) { w.Stages[fetch].Wait.Mean = t.about(60*ms, 1.6) })
		t.rival(warmup, phase{warmup + 1, quick}, phase{4, slow}, phase{3, quick})
	})
}

func TestScenarioCostlierWorkIsShedAtTheDoor(t *testing.T) {
	eachTrial(t, func(t trial) {
		cheap := t.usual(1).atLoad(t.load(0.5))
		// Tripling the nominal render gives a load of 1.13. Going by the whole job
		// keeps the step an overload for every seed.
		jobCPU := cheap.Cores / cheap.capacity()
		costly := cheap.with(func(w *World) { w.Stages[render].CPU.Mean += jobCPU * t.about(1.45, 1.15) })
		t.rival(warmup, phase{warmup + 1, cheap}, phase{6, costly})
	})
}

func TestScenarioKneeOfAFullDependencyIsHeld(t *testing.T) {
	eachTrial(t, func(t trial) { t.rival(warmup, phase{12, t.fullDependency()}) })
}

func TestScenarioMixedSizesDoNotBlockEachOther(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := t.usual(1)
		share, rare, common := t.about(0.02, 1.5), t.about(40*ms, 1.3), t.about(0.3*ms, 1.6)
		w.Deadline, w.Stages[render].CPU.Mean = 400*ms, share*rare+(1-share)*common
		w.Quirks = map[int]Quirks{render: {CPU: rarely(share, rare, inTurn(common))}}
		t.rival(warmup, phase{20, w.atLoad(t.load(0.8))})
	})
}

func TestScenarioColdPoolServesFromTheFirstJob(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := service(400*ms, t.stage("parse", 0.1*ms, 0), t.stage("fetch", 0.03*ms, 100*ms), t.stage("render", 0.2*ms, 0))
		t.rival(0, phase{3, w.atRate(t.about(2000, 1.3))})
	})
}

func TestScenarioWaitFirstDoesNotFloodTheLastStage(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := service(150*ms, t.stage("fetch", 0.05*ms, 20*ms), t.stage("render", 0.9*ms, 0))
		t.rival(warmup, t.surge(w, 2)...)
	})
}

func TestScenarioBranchesAndRetriesAreSizedByTheirVisits(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := service(150*ms, t.stage("parse", 0.3*ms, 0), t.stage("cache", 0.02*ms, 2*ms),
			t.stage("fetch", 0.1*ms, 10*ms), t.stage("render", 0.6*ms, 0))
		miss, retry := t.about(0.4, 1.5), t.about(0.2, 1.5)
		w.Routing = [][]float64{{0, 1, 0, 0}, {0, 0, miss, 1 - miss}, {0, 0, retry, 1 - retry}, {0, 0, 0, 0}}
		t.rival(warmup, t.surge(w, 1.5)...)
	})
}

func TestScenarioBurnerOutsideThePoolLeavesItTheRest(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := t.usual(1)
		w.Burners = 1
		// A pool with a long run queue wins back part of the burner's core. So only a
		// load past the whole machine is an overload for certain, and the goodput to
		// reach is that of the other core, not whatever the informed pool takes.
		overload := phase{8, w.atLoad(t.load(2.2))}
		got, informed := t.controlled(t.story(overload)).Between(warmup, 8), t.informed(overload).Between(warmup, 8)
		if got.Goodput < w.capacity() || got.P99 > mostP99*informed.P99 {
			t.Errorf("%.0f jobs/s of %.0f, with a p99 %.2f× the informed pool's", got.Goodput, w.capacity(), got.P99/informed.P99)
		}
	})
}

// fillsCapacityInASurge also holds the policy to the physical limit, since the
// informed pool's spare workers add up to a long queue at a large scale.
func (t trial) fillsCapacityInASurge(w World) {
	t.Helper()
	phases := t.surge(w, 2)
	begins := phases[0].length
	overloaded := t.rival(warmup, phases...).Between(begins+recovery, begins+phases[1].length)
	near(t, "goodput in overload", overloaded.Goodput, w.capacity(), 1-leastGoodput)
}

func TestScaleOf64CoresHolds(t *testing.T) {
	mostTrials(t, 6, func(t trial) {
		w := service(400*ms, t.stage("parse", 3*ms, 0), t.stage("fetch", 0.5*ms, 30*ms), t.stage("render", 6*ms, 0))
		w.Cores = 64
		t.fillsCapacityInASurge(w)
	})
}

func TestScaleOf50StagesHolds(t *testing.T) {
	eachTrial(t, func(t trial) {
		stages := make([]model.Stage, 50)
		for i := range stages {
			wait := 0.0
			if i%5 == 2 {
				wait = 4 * ms
			}
			stages[i] = t.stage(fmt.Sprint("s", i), 0.08*ms, wait)
		}
		// With less than a second, the informed pool would miss every deadline in the surge.
		t.fillsCapacityInASurge(service(1, stages...))
	})
}
