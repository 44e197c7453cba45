//go:build !race

package sim

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// These are the ways in which other adaptive limiters have failed their users.

const (
	minute = 60.0
	hour   = 60 * minute
)

func TestLimiterStaysAtTheKneeOfADependencyThatIsSlowForMinutes(t *testing.T) {
	mostTrials(t, 16, func(t trial) {
		quick := t.fullDependency()
		quick.Deadline = 4
		slow := quick.with(func(w *World) { w.Stages[fetch].Wait.Mean *= 20 })
		const step, settled, end = 10, 30, 3 * minute
		phases := []phase{{step, quick}, {end - step, slow}}
		r := t.controlled(t.story(phases...))
		t.keepsUp(r, t.informed(phases...), step, end)
		servers := float64(slow.Quirks[fetch].Servers)
		for from := float64(settled); from < end; from += 30 {
			if size := t.sizes(r, fetch, from, from+30).median(); size < servers || size > 2*servers {
				t.Errorf("the size from %g s is %g, for a dependency of %g servers", from, size, servers)
			}
		}
	})
}

func TestLimiterDoesNotDriftInAnHourOfOverload(t *testing.T) {
	mostTrials(t, 2, func(t trial) {
		const span, mostDrift = 5 * minute, 1.15
		overload := phase{hour, t.usual(30).atLoad(t.load(1.2))}
		r := t.controlled(t.story(overload))
		for stage := range overload.Stages {
			early, late := t.sizes(r, stage, minute, minute+span).median(), t.sizes(r, stage, hour-span, hour).median()
			if late > math.Ceil(mostDrift*early) {
				t.Errorf("the size of stage %d drifted from %g to %g", stage, early, late)
			}
		}
		early, late := r.Between(minute, minute+span), r.Between(hour-span, hour)
		if late.P99 > mostDrift*early.P99 {
			t.Errorf("p99 drifted from %.3f to %.3f s", early.P99, late.P99)
		}
		near(t, "goodput at the end", late.Goodput, overload.capacity(), 1-leastGoodput)
	})
}

func TestLimiterRecoversFromOverloadWithJobsOfVeryDifferentLengths(t *testing.T) {
	const shortest, longest, deadline = 10 * ms, 2.0, 10.0
	mean := (longest - shortest) / math.Log(longest/shortest)
	lengths := func(r *rand.Rand) float64 { return shortest * math.Pow(longest/shortest, r.Float64()) }
	for name, build := range map[string]func(trial) World{
		"computing": func(t trial) World {
			w := service(deadline, t.stage("work", 0, 5*ms))
			w.Cores, w.Stages[0].CPU, w.Quirks = 8, constant(mean), map[int]Quirks{0: {CPU: lengths}}
			return w
		},
		"waiting": func(t trial) World {
			w := service(deadline, t.stage("work", 0.5*ms, 0))
			w.Stages[0].Wait, w.Quirks = constant(mean), map[int]Quirks{0: {Wait: lengths, Servers: 32}}
			return w
		},
	} {
		t.Run(name, func(t *testing.T) {
			drawTrials(t, 6, 0.1, func(t trial) {
				w := build(t)
				light := phase{minute, w.atLoad(t.load(0.3))}
				phases := []phase{light, {minute, w.atLoad(t.load(2))}, light}
				r := t.controlled(t.story(phases...))
				t.refusesNothing(r, 2*minute+deadline, 3*minute)
				t.matches(r, t.informed(phases...), 2*minute+deadline, 3*minute)
			})
		})
	}
}

// holdsEnough checks that fetch always has the workers that its traffic keeps busy.
func (t trial) holdsEnough(r *Result, w World, from, to float64) {
	t.Helper()
	needed := min(w.rate(), w.capacity()) * w.Stages[fetch].Wait.Mean
	if size := t.sizes(r, fetch, from, to).least(); size < needed {
		t.Errorf("the size fell to %g between %g and %g s, where traffic keeps %.1f busy", size, from, to, needed)
	}
}

func TestLimiterIsNotFooledByRareFastJobs(t *testing.T) {
	for _, load := range []float64{0.7, 1.5} {
		t.Run(fmt.Sprint(load), func(t *testing.T) {
			eachTrial(t, func(t trial) {
				w := t.usual(1).atLoad(t.load(load))
				w.Quirks = map[int]Quirks{fetch: {Wait: rarely(0.01, 0.01*ms, fit(w.Stages[fetch].Wait))}}
				t.holdsEnough(t.rival(warmup, phase{10, w}), w, warmup, 10)
			})
		})
	}
}

func TestLimiterIsNotFooledByASpellOfInstantErrors(t *testing.T) {
	eachTrial(t, func(t trial) {
		healthy := t.usual(1).atLoad(t.load(0.7))
		failing := healthy.with(func(w *World) { w.Quirks[fetch] = Quirks{Failures: 1} })
		r := t.controlled(t.story(phase{3, healthy}, phase{5, failing}, phase{2, healthy}))
		t.holdsEnough(r, healthy, warmup, 10)
		t.refusesNothing(r, 0, 10)
		t.matches(r, t.informed(phase{3, healthy}, phase{5, failing}, phase{2, healthy}), 8, 9)
	})
}

func TestLimiterGrowsWhenTheWaitGrowsTenfold(t *testing.T) {
	eachTrial(t, func(t trial) {
		before := t.usual(1).atLoad(t.load(0.6))
		before.Deadline = 1
		after := before.with(func(w *World) { w.Stages[fetch].Wait.Mean *= 10 })
		t.holdsEnough(t.rival(warmup, phase{3, before}, phase{5, after}), after, 3+recovery, 8)
	})
}

func TestLimiterDoesNotGrowWhenTheCPUDemandGrowsTenfold(t *testing.T) {
	mostTrials(t, 8, func(t trial) {
		before := t.usual(1).atLoad(t.load(0.6))
		before.Deadline = 1
		after := before.with(func(w *World) { w.Stages[render].CPU.Mean *= 10 })
		phases := []phase{{3, before}, {8, after}}
		r := t.controlled(t.story(phases...))
		t.keepsUp(r, t.informed(phases...), 3+recovery, 11)
		for i, stage := range before.Stages {
			if was, is := t.sizes(r, i, warmup, 3).most(), t.sizes(r, i, 3+recovery, 11).median(); is > was {
				t.Errorf("%s grew from %g to %g", stage.Name, was, is)
			}
		}
	})
}

func TestLimiterNeverRefusesASteadyHealthyLoad(t *testing.T) {
	for _, c := range []struct{ load, burstiness, length float64 }{
		{0.9, 1, 30}, {0.5, 10, 30}, {0.01, 1, 5 * minute}, {0.0001, 1, hour},
	} {
		t.Run(fmt.Sprintf("%g,burstiness=%g", c.load, c.burstiness), func(t *testing.T) {
			eachTrial(t, func(t trial) {
				w := t.usual(1).atLoad(c.load)
				w.Burstiness, w.Deadline = c.burstiness, 400*ms
				t.rival(0, phase{c.length, w})
			})
		})
	}
}

func TestLimiterFollowsTheRealCoresBelowGOMAXPROCS(t *testing.T) {
	for name, seen := range map[string]float64{"quota": 0.5, "neighbour": 2} {
		t.Run(name, func(t *testing.T) {
			eachTrial(t, func(t trial) {
				whole := t.usual(1)
				whole.Procs, whole.Deadline = 2, 400*ms
				half := whole.with(func(w *World) { w.Cores, w.SeenCores = 0.5, seen })
				half, whole = half.atLoad(t.load(1.5)), whole.atLoad(t.load(1.5))
				r := t.rival(warmup, phase{8, half})
				t.staysNear("capacity on half a core", t.series(r, 4, 8, estimatedCapacity), half.capacity(), 0.15)

				r = t.controlled(t.story(phase{4, whole}, phase{6, half}, phase{6, whole}))
				t.staysNear("capacity once cores are lost", t.series(r, 8, 10, estimatedCapacity), half.capacity(), 0.15)
				t.staysNear("capacity once they are back", t.series(r, 14, 16, estimatedCapacity), whole.capacity(), 0.15)
				near(t, "goodput once they are back", r.Between(10+recovery, 16).Goodput, whole.capacity(), 1-leastGoodput)
			})
		})
	}
}

func TestLimiterEstimatesStaySteadyWhenCompletionsComeInBunches(t *testing.T) {
	eachTrial(t, func(t trial) {
		w := t.usual(1).atLoad(t.load(0.6))
		period := t.about(50*ms, 1.3)
		w.Deadline, w.Quirks = 400*ms, map[int]Quirks{fetch: {Bunch: period}}
		r := t.controlled(t.story(phase{12, w}))
		t.refusesNothing(r, 0, 12)
		t.staysNear("capacity", t.series(r, warmup, 12, estimatedCapacity), w.capacity(), 0.15)
		waits := t.series(r, warmup, 12, estimatedWait)
		t.staysNear("the wait", waits, waits.median(), 0.2)
	})
}

func TestLimiterDoesNotRampSlowlyWhenJobsAreWaitingAtTheStart(t *testing.T) {
	eachTrial(t, func(t trial) {
		const jobs = 1000
		c := t.story(phase{10, service(0, t.stage("parse", 0.05*ms, 0), t.stage("fetch", 0.02*ms, 100*ms))})
		c.Script = make([]float64, jobs)
		got, open := t.controlled(c).Between(0, 1), run(t, c).Between(0, 1)
		// Growth is earned, and from 16 workers six doublings pass them all. One may need a second look.
		if got.Ended[Done] != jobs || got.P99 > open.P99+7*c.Stages[1].Wait.Mean {
			t.Errorf("%d of %d done with a p99 of %.0f ms; with no limits it is %.0f ms", got.Ended[Done], jobs, got.P99/ms, open.P99/ms)
		}
	})
}

func TestLimiterKeepsTheCPUFullAroundAWorkerThatHangs(t *testing.T) {
	for _, stage := range []int{fetch, render} {
		t.Run(fmt.Sprint("stage=", stage), func(t *testing.T) {
			eachTrial(t, func(t trial) {
				w := t.usual(1)
				w.Cores, w.Deadline, w.Callers = 1, 0, 200
				hanging := w.with(func(w *World) {
					w.Quirks[stage] = Quirks{Wait: once(math.Inf(1), fit(w.Stages[stage].Wait))}
				})
				c := t.story(phase{3, w}, phase{20, hanging})
				c.Warmup = 3
				r := t.controlled(c)
				near(t, "throughput", r.Throughput, w.capacity(), 1-leastGoodput)
				if stuck := r.Between(0, 20).Ended[Unfinished]; stuck != 1 {
					t.Errorf("%d jobs never ended, want only the one that hangs", stuck)
				}
			})
		})
	}
}

func once(first float64, then Distribution) Distribution {
	drawn := false
	return func(r *rand.Rand) float64 {
		if drawn {
			return then(r)
		}
		drawn = true
		return first
	}
}

func TestLimiterResizesLittleWhenLoadSwitchesOnAndOff(t *testing.T) {
	eachTrial(t, func(t trial) {
		const cycles, half = 12, 2.0
		on := t.usual(1).atLoad(t.load(0.6))
		var phases []phase
		for range cycles {
			phases = append(phases, phase{half, on}, phase{half, on.atRate(0)})
		}
		r := t.controlled(t.story(phases...))
		const settled, end = 4 * half, cycles * 2 * half
		t.refusesNothing(r, 0, end)
		t.matches(r, t.informed(phases...), 0, end)
		// Each limit may move about once a cycle. Following the load would take two.
		resizes := t.series(r, settled, end, func(m Moment) float64 { return float64(m.Resizes) })
		if got, most := resizes.most()-resizes.least(), float64((cycles-2)*(len(on.Stages)+1)); got > most {
			t.Errorf("%g resizes in %d cycles, want at most %g", got, cycles-2, most)
		}
	})
}

func TestLimiterEstimatesSurviveHoursOfIdleness(t *testing.T) {
	eachTrial(t, func(t trial) {
		on := t.usual(1).atLoad(t.load(0.6))
		const back = 5 + 3*hour
		phases := []phase{{5, on}, {3 * hour, on.atRate(0)}, {2, on}}
		r := t.controlled(t.story(phases...))
		if _, err := json.Marshal(r.Trajectory); err != nil {
			t.Errorf("an estimate is no finite number: %v", err)
		}
		t.refusesNothing(r, back, back+2)
		t.matches(r, t.informed(phases...), back, back+0.5)
		t.staysNear("capacity", t.series(r, 4, back+2, estimatedCapacity), on.capacity(), 0.15)
		waits := t.series(r, 4, back+2, estimatedWait)
		t.staysNear("the wait", waits, on.Stages[fetch].Wait.Mean, 0.25)
	})
}
