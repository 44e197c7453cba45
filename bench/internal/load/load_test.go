package load

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

const ms = time.Millisecond

func TestAJobIsTimedFromWhenItWasDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The generator starts 60 ms late, so the first job has 40 ms left.
		jobs := []scenario.Job{{Due: 0}, {Due: 70 * ms}}
		got := Offer(t.Context(), time.Now().Add(-60*ms), jobs, 100*ms, func(ctx context.Context, _ *scenario.Job) error {
			<-ctx.Done()
			return errors.New("late")
		})
		if want := []Outcome{{60 * ms, 100 * ms, false}, {70 * ms, 170 * ms, false}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestScoreSortsJobsByTheirFate(t *testing.T) {
	demands := []scenario.Demand{scenario.Visiting(500, 0)} // a capacity of 2 jobs a second
	s := scenario.Steady(0, 1, "only").Add(time.Second, 2, demands).Add(3*time.Second, 0.5, demands)
	s.Deadline = 100 * ms
	var jobs []scenario.Job
	var outcomes []Outcome
	add := func(due, took time.Duration, done bool) {
		jobs, outcomes = append(jobs, scenario.Job{Due: due}), append(outcomes, Outcome{due, due + took, done})
	}
	add(-500*ms, 10*ms, true) // warm-up
	add(0, 10*ms, true)
	add(200*ms, 0, false)      // refused in the overload
	add(400*ms, 120*ms, true)  // done, but late
	add(600*ms, 100*ms, false) // timed out
	add(1500*ms, 0, false)     // refused while recovering
	add(2500*ms, 0, false)     // refused when healthy
	add(3500*ms, 30*ms, true)

	var r Result
	r.score(s, jobs, outcomes)
	if r.Offered != 7 || r.Good != 2 || r.Late != 2 || r.Refused != 3 || r.RefusedHealthy != 1 {
		t.Errorf("counts are %+v", r)
	}
	if want := 2.0 / (2 + 3); r.Goodput != want {
		t.Errorf("goodput is %v, want %v", r.Goodput, want)
	}
	if want := (Latency{65 * ms, 30 * ms, 120 * ms}); r.Latency != want {
		t.Errorf("latency is %v, want %v", r.Latency, want)
	}
}

// With a speed of zero the jobs only wait, and a bubble's clock can run them.
func TestOnlyALimitSavesAFullDependency(t *testing.T) {
	knee := scenario.All(scenario.Setting{Cores: 2, Length: time.Second})[slices.Index(scenario.Names(), "knee")]
	goodput := func(name string) (share float64) {
		synctest.Test(t, func(t *testing.T) {
			result, err := Runner{WarmUp: 500 * ms}.Run(knee, contender.Kinds()[slices.Index(contender.Names(), name)])
			if err != nil {
				t.Fatal(err)
			}
			share = result.Goodput
		})
		return share
	}
	if informed, unbounded := goodput("informed"), goodput("unbounded"); informed < 0.95 || informed > 1.05 || unbounded > 0.3 {
		t.Errorf("goodput is %.2f informed and %.2f unbounded", informed, unbounded)
	}
}
