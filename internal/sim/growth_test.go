//go:build !race

package sim

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// calls is a world of one stage that only calls a dependency.
func (t trial) calls(wait float64, quirks Quirks) World {
	w := service(0, t.stage("call", 0.01*ms, 0))
	w.Stages[0].Wait.Mean, w.Quirks = t.about(wait, 1.4), map[int]Quirks{0: quirks}
	return w
}

func (t trial) count(value, factor float64) int { return int(math.Round(t.about(value, factor))) }

func (w World) callTime() float64 { return w.Stages[0].Wait.Mean }

// A batchRun is a Map that has ended.
type batchRun struct {
	*Result
	items, took float64
}

// batch runs a Map through the phases, the last of which has no end.
func (t trial) batch(items int, phases ...phase) batchRun {
	t.Helper()
	c := t.story(phases...)
	c.Batch, c.Duration, t.flow = items, hour, true
	r := batchRun{Result: t.controlled(c), items: float64(items)}
	if left := items - r.Ended[Done] - r.Ended[Failed] - r.Ended[Late]; left > 0 {
		t.Fatalf("%d items never ended", left)
	}
	for _, j := range r.Jobs {
		r.took = max(r.took, j.End)
	}
	return r
}

func (r batchRun) lost() float64       { return 1 - float64(r.Ended[Done])/r.items }
func (r batchRun) extraCalls() float64 { return float64(r.Stages[0].Calls)/r.items - 1 }

func (t trial) atMost(what string, got, most float64) {
	t.Helper()
	if t.Logf("%s %.3g", what, got); !(got <= most) {
		t.Errorf("%s is %.4g, want at most %.4g", what, got, most)
	}
}

func (t trial) constraintIs(r *Result, at float64, want string) {
	t.Helper()
	for _, m := range r.Trajectory {
		if got := m.Stages[0].Constraint; m.Time >= at {
			if got != want {
				t.Errorf("at %.3g s the constraint is %q, want %q", m.Time, got, want)
			}
			return
		}
	}
	t.Errorf("the run was over at %.3g s", at)
}

func TestGrowthNeverTakesRefusalsForBadRows(t *testing.T) {
	manyTrials(t, 30, func(t trial) {
		accepts := t.count(11, 1.3) // under the first size, so that the first round is refused too
		w := t.calls(20*ms, Quirks{Accepts: accepts})
		w.Stages[0].Wait.SCV = t.waitSCV
		t.atMost("lost", t.batch(170*accepts, phase{1, w}).lost(), 0.1)
	})
}

func TestGrowthDoesNotReturnAgainAndAgainToASizeThatTimesOut(t *testing.T) {
	manyTrials(t, 30, func(t trial) {
		w := t.calls(20*ms, Quirks{Servers: 1 + int(t.waitSCV), Timeout: 0.2})
		t.atMost("lost", t.batch(1500, phase{1, w}).lost(), 0.2)
	})
}

func TestGrowthPacesTheStartsUnderAQuota(t *testing.T) {
	for name, c := range map[string]struct{ quota, burst, call, after, bad float64 }{
		"brief":       {quota: 500, burst: 24, call: 0.8 * ms},
		"retry-after": {quota: 500, burst: 24, call: 0.8 * ms, after: 12 * ms},
		"one-second":  {quota: 50, burst: 50, call: 5 * ms, after: 1},
		"no-burst":    {quota: 50, call: 2 * ms},
		"low":         {quota: 2, burst: 2, call: 30 * ms},
		"slow-calls":  {quota: 100, burst: 20, call: 100 * ms},
		"bad-rows":    {quota: 500, burst: 24, call: 0.8 * ms, bad: 0.3},
	} {
		t.Run(name, func(t *testing.T) {
			mostTrials(t, 8, func(t trial) {
				quirks := Quirks{Quota: t.about(c.quota, 1.3), Burst: t.about(c.burst, 2), RetryLater: true, RetryAfter: c.after}
				quirks.Failures, quirks.SlowFailures = c.bad, true
				w := t.calls(c.call, quirks)
				w.Stages[0].Wait.SCV = t.waitSCV
				r := t.batch(4000, phase{1, w})
				t.atMost("lost", r.lost(), 1.1*c.bad)
				t.atMost("extra calls", r.extraCalls(), 0.1)
				t.atMost("time", r.took/(r.items/quirks.Quota), 1.25)
			})
		})
	}
}

func TestGrowthEndsBeforeCallsTimeOut(t *testing.T) {
	eachTrial(t, func(t trial) {
		servers := t.count(8, 1.4)
		w := t.calls(100*ms, Quirks{})
		w.Stages[0].Wait.SCV = t.waitSCV / 4
		w.Quirks[0] = Quirks{Servers: servers, Timeout: t.about(10, 1.2) * w.callTime()}
		r := t.batch(600, phase{1, w})
		t.atMost("lost", r.lost(), 0)
		t.atMost("time", r.took/(r.items*w.callTime()/float64(servers)), 1.25)
	})
}

func TestGrowthHoldsBackThroughAnOutageAndReturns(t *testing.T) {
	for name, c := range map[string]struct {
		after   float64
		refuses bool
	}{"start": {}, "knee": {after: 1.5}, "start,pushback": {refuses: true}, "knee,pushback": {1.5, true}} {
		t.Run(name, func(t *testing.T) {
			mostTrials(t, 4, func(t trial) {
				quirks := Quirks{Servers: t.count(120, 1.3), Timeout: t.about(0.5, 1.4), RetryLater: true}
				up := t.calls(20*ms, quirks)
				up.Stages[0].Wait.SCV = t.waitSCV
				if quirks.Down = c.refuses; !c.refuses {
					quirks.Wait = inTurn(math.Inf(1))
				}
				down := up.with(func(w *World) { w.Quirks[0] = quirks })
				outage := t.about(3, 1.4)
				r := t.batch(60_000, phase{c.after, up}, phase{outage, down}, phase{1, up})
				t.always().atMost("lost", r.lost()*r.items, 0.03*30_000)
				t.always().atMost("extra calls", r.extraCalls(), 0.01)
				back := math.Inf(1)
				for _, m := range r.Trajectory {
					if since := m.Time - c.after - outage; since > 0 && m.Stages[0].Last.Finished > 0 && m.Stages[0].Busy >= quirks.Servers*9/10 {
						back = min(back, since)
					}
				}
				t.atMost("seconds to full width", back, 5)
			})
		})
	}
}

func TestGrowthIsQuickWhereNothingFills(t *testing.T) {
	for name, c := range map[string]struct {
		quirks                Quirks
		callTimes, mostMissed float64
	}{
		"healthy":   {Quirks{}, 15, 0.1},
		"bad":       {Quirks{Failures: 1. / 3}, 20, 0.1},
		"bad,slow":  {Quirks{Failures: 1. / 3, SlowFailures: true}, 20, 0.1},
		"bad,rare":  {Quirks{Failures: 0.04}, 20, 0.1},
		"bad,most":  {Quirks{Failures: 0.8}, 25, 0.4},
		"flaky":     {Quirks{Flaky: 0.05, RetryLater: true}, 25, 0.4},
		"dead-link": {Quirks{Timeout: 1}, 60, 0.4},
	} {
		t.Run(name, func(t *testing.T) {
			drawTrials(t, 12, c.mostMissed, func(t trial) {
				w := t.calls(250*ms, c.quirks)
				call, spread := w.callTime(), t.waitSCV/2
				quirks := c.quirks
				quirks.Wait = func(r *rand.Rand) float64 { return call * (1 + spread*(2*r.Float64()-1)) }
				if quirks.Timeout > 0 {
					quirks.Wait, quirks.Timeout = rarely(1./3, math.Inf(1), quirks.Wait), 4*call
				}
				w.Quirks[0] = quirks
				const items, guess = 10_000, 16
				took := t.batch(items, phase{1, w}).took / call
				t.atMost("call times", took, c.callTimes)
				t.always().atMost("call times", took, items/guess)
			})
		})
	}
}

func TestGrowthStaysSensibleWhenEveryCallFails(t *testing.T) {
	for name, quirks := range map[string]Quirks{
		"errors":    {Failures: 1, SlowFailures: true},
		"time-outs": {Wait: inTurn(math.Inf(1)), Timeout: 100 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			eachTrial(t, func(t trial) {
				w := t.calls(100*ms, quirks)
				r := t.batch(3000, phase{1, w})
				workers := r.items * cmp.Or(quirks.Timeout, w.callTime()) / r.took
				t.atMost("time against ten workers", 10/workers, 1.5)
				t.atMost("most calls at once", float64(r.Stages[0].MostCalls), 64)
			})
		})
	}
}

func TestGrowthFindsVeryNarrowDependencies(t *testing.T) {
	for _, servers := range []int{1, 2, 5} {
		for name, quirks := range map[string]Quirks{
			"refusing": {Accepts: servers}, "pushback": {Accepts: servers, RetryLater: true}, "queueing": {Servers: servers, Timeout: 0.2},
		} {
			t.Run(fmt.Sprint(name, ",", servers), func(t *testing.T) {
				eachTrial(t, func(t trial) {
					w := t.calls(20*ms, quirks)
					w.Stages[0].Wait.SCV = t.waitSCV / 4
					r := t.batch(3000, phase{1, w})
					t.atMost("lost", r.lost(), 0.05)
					t.atMost("extra calls", r.extraCalls(), 0.1)
					t.atMost("time", r.took/(r.items*w.callTime()/float64(servers)), 1.3)
				})
			})
		}
	}
}

func TestGrowthFollowsAQuotaThatChanges(t *testing.T) {
	for name, c := range map[string]struct{ from, to Quirks }{
		"wider":    {Quirks{Accepts: 10}, Quirks{Accepts: 40}},
		"narrower": {Quirks{Accepts: 40}, Quirks{Accepts: 10}},
		"faster":   {Quirks{Quota: 20, Burst: 20}, Quirks{Quota: 500, Burst: 20}},
		"slower":   {Quirks{Quota: 500, Burst: 20}, Quirks{Quota: 20, Burst: 20}},
	} {
		t.Run(name, func(t *testing.T) {
			eachTrial(t, func(t trial) {
				c := c
				c.from.RetryLater, c.to.RetryLater = true, true
				before := t.calls(20*ms, c.from)
				before.Stages[0].Wait.SCV = (1 + t.waitSCV) / 8
				after := before.with(func(w *World) { w.Quirks[0] = c.to })
				rate := func(q Quirks) float64 { return cmp.Or(q.Quota, float64(q.Accepts)/before.callTime()) }
				const change, settled, end = 5, 15, 30
				r := t.batch(int(change*rate(c.from)+end*rate(c.to)), phase{change, before}, phase{1, after})
				done := 0.0
				for _, j := range r.Jobs {
					if settled <= j.End && j.End < end {
						done++
					}
				}
				t.atMost("extra calls", r.extraCalls(), 0.15) // It has two quotas to find.
				t.atMost("time", rate(c.to)*(end-settled)/done, 1.25)
			})
		})
	}
}
