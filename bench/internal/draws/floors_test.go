//go:build !race

package draws

import (
	"os"
	"testing"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

// floors are what tandem has earned on the first draws of the CI set. A change that
// does better raises them. They leave room for the order of simultaneous timers and
// for the pool's jitter, which differ from run to run.
var floors = []struct {
	family string
	draws  uint64
	floors []family.Target
}{
	{"healthy", 34, []family.Target{floor(family.Refused, family.Tenth, 0), floor(family.Delayed, family.Tenth, 1)}},
	{"staged", 34, []family.Target{floor(family.Refused, family.Tenth, 0), floor(family.Delayed, family.Tenth, 1)}},
	{"unsteady", 34, []family.Target{floor(family.Refused, 0.2, 0), floor(family.Delayed, 0.2, 1)}},
	{"impatient", 34, []family.Target{floor(family.Goodput, 0.2, 0.98)}},
	{"busy", 34, []family.Target{floor(family.Goodput, family.Median, 0.98), floor(family.Goodput, 0.2, 0.9)}},
	{"hangups", 34, []family.Target{floor(family.Goodput, family.Median, 0.93), floor(family.Goodput, 0.2, 0.8)}},
	{"spells", 34, []family.Target{floor(family.Goodput, family.Median, 0.9), floor(family.Goodput, 0.2, 0.78)}},
	{"overload", 34, []family.Target{floor(family.Goodput, family.Median, 0.95), floor(family.Goodput, family.Tenth, 0.85), floor(family.OtherRoutes, family.Median, 99)}},
	{"slowdowns", 34, []family.Target{floor(family.Goodput, family.Median, 0.92), floor(family.Goodput, family.Tenth, 0.78)}},
	{"faults", 34, []family.Target{floor(family.Goodput, family.Median, 0.99), floor(family.Goodput, 0.2, 0.95)}},
	{"onepool", 34, []family.Target{floor(family.Goodput, family.Median, 0.95), floor(family.Goodput, family.Tenth, 0.65), floor(family.Refusals, family.Median, 0.15)}},
	{"contention", 34, []family.Target{floor(family.Goodput, family.Median, 0.91), floor(family.Goodput, family.Tenth, 0.72)}},
	{"backlogs", 34, []family.Target{floor(family.Shortfall, 0.2, 1)}},
	{"urls", 34, []family.Target{floor(family.Shortfall, family.Median, 0.15), floor(family.Shortfall, family.Tenth, 0.6)}},
	{"faultlists", 34, []family.Target{floor(family.Shortfall, 0.2, 1)}},
	{"quotas", 34, []family.Target{floor(family.Goodput, family.Median, 0.83), floor(family.Goodput, family.Tenth, 0.44), floor(family.Lost, family.Tenth, 0), floor(family.Refusals, family.Median, 0.13)}},
	{"fleets", 8, []family.Target{floor(family.Goodput, family.Median, 0.95), floor(family.Fairness, family.Median, 0.92)}},
	{"cpu", 16, []family.Target{floor(family.Goodput, family.Median, 0.98), floor(family.Goodput, family.Worst, 0.9), floor(family.P99, family.Median, 1.1)}},
	{"named", 34, []family.Target{floor(family.Missed, family.Tenth, 0)}},
}

func floor(figure family.Figure, share, bound float64) family.Target {
	return family.Target{Figure: figure, Share: share, Bound: bound}
}

func TestTandemKeepsItsFloors(t *testing.T) {
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	if len(floors) != len(family.All()) {
		t.Fatalf("%d of %d families have floors", len(floors), len(family.All()))
	}
	for _, c := range floors {
		t.Run(c.family, func(t *testing.T) {
			f, _ := family.Named(c.family)
			seeds, err := seedsOf("ci", c.draws)
			if err != nil {
				t.Fatal(err)
			}
			scores, err := runner{program: program, log: os.Stderr}.table(f, seeds, []string{family.Tandem})
			if err != nil {
				t.Fatal(err)
			}
			scores.family.Targets = c.floors
			t.Log(scores.markdown(3))
			for _, floor := range c.floors {
				if _, met := meets(scores.draws[family.Tandem], floor); !met {
					t.Error(verdict(scores.draws[family.Tandem], floor))
				}
			}
		})
	}
}
