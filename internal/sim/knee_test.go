//go:build !race

package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/stat"
)

// database is a stage that calls about 12 servers, whose times have the given variation.
func (t trial) database(scv, deadlineCalls float64) World {
	w := t.calls(20*ms, Quirks{Servers: t.count(12, 1.5), Crowding: t.about(0.01, 2)})
	w.Stages[0].Wait.SCV, w.Deadline = scv, deadlineCalls*w.callTime()
	return w.atLoad(t.load(1300. / 600))
}

// nearInformed holds the policy to multiples of the informed pool's figures over a
// span, and returns the share of goodput that it lost.
func (t trial) nearInformed(got *Result, from, to, goodput, p99 float64, phases ...phase) float64 {
	t.Helper()
	ours, theirs := got.Between(from, to), t.informed(phases...).Between(from, to)
	lost := 1 - ours.Goodput/theirs.Goodput
	t.atMost("goodput lost", lost, 1-goodput)
	t.atMost("p99", ours.P99/theirs.P99, p99)
	return lost
}

func TestGrowthFindsTheKneeAtTheDoor(t *testing.T) {
	eachTrial(t, func(t trial) {
		p := phase{6, t.database(t.waitSCV/4, 20)}
		c := t.story(p)
		c.Stageless, t.flow = true, false
		r := t.controlled(c)
		t.nearInformed(r, 1, 6, 0.93, 2, p)
		near(t, "capacity", t.series(r, 2, 6, estimatedCapacity).median(), p.capacity(), 0.1)
	})
}

// Chance alone moves one run's goodput by 3%, so this judges many.
func TestGrowthFindsTheKneeUnderAHeavyTail(t *testing.T) {
	var mu sync.Mutex
	var losses []float64
	t.Run("each", func(t *testing.T) {
		manyTrials(t, 40, func(t trial) {
			w := t.database(0, 25)
			quirks, mean := w.Quirks[0], w.callTime()
			quirks.Wait = func(r *rand.Rand) float64 { return mean * math.Exp(r.NormFloat64()-0.5) }
			w.Quirks[0] = quirks
			p := phase{6, w}
			r := t.controlled(t.story(p))
			lost := t.nearInformed(r, 1, 6, 0.8, 2, p)
			mu.Lock()
			defer mu.Unlock()
			losses = append(losses, lost)
			t.constraintIs(r, 5, "knee")
		})
	})
	slices.Sort(losses)
	if ninth := stat.Quantile(0.9, stat.Empirical, losses, nil); ninth > 0.07 {
		t.Errorf("nine in ten runs lose up to %.3g of the goodput, want at most 0.07", ninth)
	}
}

func TestGrowthFindsTheKneeSoonAfterAStep(t *testing.T) {
	drawTrials(t, 40, 0.5, func(t trial) {
		w := t.database(0.25, 7.5)
		phases := []phase{{2, w.atLoad(t.load(0.5))}, {8, w}}
		lost := t.nearInformed(t.controlled(t.story(phases...)), 2, 10, 0.95, 1.5, phases...)
		t.always().atMost("goodput lost", lost, 0.12)
	})
}

func TestGrowthRefusesNothingWhenAHealthyLoadLeaps(t *testing.T) {
	for _, leap := range []float64{4, 20} {
		t.Run(fmt.Sprint(leap), func(t *testing.T) {
			eachTrial(t, func(t trial) {
				w := t.calls(100*ms, Quirks{})
				w.Stages[0].Wait.SCV, w.Deadline = t.waitSCV/4, 4*w.callTime()
				phases := []phase{{3, w.atRate(100)}, {3, w.atRate(100 * leap)}}
				r := t.controlled(t.story(phases...))
				t.refusesNothing(r, 0, 6)
				t.atMost("late", 1-r.Between(3, 6).Goodput/run(t, t.story(phases...)).Between(3, 6).Goodput, 0.02)
			})
		})
	}
}

func TestGrowthLeavesAloneAHealthyLoadThatFailsByChance(t *testing.T) {
	for name, quirks := range map[string]Quirks{"bad": {Failures: 0.2}, "flaky": {Flaky: 0.05, RetryLater: true}} {
		for _, rate := range []float64{30, 1000} {
			t.Run(fmt.Sprint(name, ",", rate), func(t *testing.T) {
				eachTrial(t, func(t trial) {
					w := t.calls(30*ms, quirks)
					w.Stages[0].Wait.SCV, w.Deadline = t.waitSCV, 1
					t.refusesNothing(t.controlled(t.story(phase{20, w.atRate(rate)})), 0, 20)
				})
			})
		}
	}
}

func TestGrowthFindsTheKneeOfADependencyThatSharesItsServers(t *testing.T) {
	mostTrials(t, 8, func(t trial) {
		w := t.database(t.waitSCV, 20)
		w.Quirks[0] = Quirks{Servers: w.Quirks[0].Servers, Shared: true}
		p := phase{10, w}
		t.nearInformed(t.controlled(t.story(p)), 1, 10, 0.93, 2, p)
	})
}

func TestGrowthFindsAKneeThatTheLoadCreepsUpTo(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := t.database(t.waitSCV, 50)
		var phases []phase
		for load := 0.2; load < 1.25; load += 0.05 {
			phases = append(phases, phase{1, w.atLoad(load)})
		}
		from := float64(len(phases))
		phases = append(phases, phase{10, w.atLoad(1.25)})
		r := t.controlled(t.story(phases...))
		t.refusesNothing(r, 0, 13) // up to a load of 0.8
		t.nearInformed(r, from, from+10, 0.93, 2, phases...)
	})
}

// Each spare worker slows this dependency by about 1%, and a wide knee has ten.
func TestGrowthFollowsAKneeThatMoves(t *testing.T) {
	for name, factor := range map[string]float64{"wider": 4, "narrower": 0.25} {
		t.Run(name, func(t *testing.T) {
			eachTrial(t, func(t trial) {
				before := t.database(t.waitSCV, 20).atLoad(6)
				after := before.with(func(w *World) {
					w.Quirks[0] = Quirks{Servers: int(math.Ceil(factor * float64(w.Quirks[0].Servers))), Crowding: w.Quirks[0].Crowding}
				})
				r := t.controlled(t.story(phase{5, before}, phase{20, after}))
				t.nearInformed(r, 10, 25, 0.88, 2, phase{25, after})
			})
		})
	}
}

func TestGrowthLeavesAloneADependencyWhoseSpeedWanders(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := t.calls(20*ms, Quirks{}).atRate(t.about(500, 3))
		w.Stages[0].Wait.SCV, w.Deadline = t.waitSCV/2, 1
		var phases []phase
		for range 30 {
			phases = append(phases, phase{t.about(1.5, 2), w.with(func(w *World) {
				w.Stages[0].Wait.Mean = t.about(w.callTime(), 3)
				w.Stages[0].Arrivals = t.about(w.rate(), 1.5)
			})})
		}
		c := t.story(phases...)
		t.refusesNothing(t.controlled(c), 0, c.Duration)
	})
}
