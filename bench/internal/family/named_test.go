//go:build !race

package family

import (
	"math"
	"testing"

	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

func TestTheNamedTargetsCanBeMetByKnowingTheTruth(t *testing.T) {
	for _, name := range waitingScenarios {
		w := named{name: name}
		informed := inBubble(t, w, Informed)
		if score := w.Score(informed, informed); informed.Good == 0 || score[Missed.Name] > 0 {
			t.Errorf("%s: %v jobs are good, and the score is %v", name, informed.Good, score)
		}
	}
}

func TestABatchThatIsCutShortIsProjectedPastItsOutage(t *testing.T) {
	const want = 3 + 30_000*0.02/10 // the outage, and then ten calls at once
	if got := inBubble(t, named{name: "outage"}, "errgroup-10").Seconds; math.Abs(got/want-1) > 0.02 {
		t.Errorf("projected %v s, want %v", got, want)
	}
}

func TestAWrongLimitMissesTheNamedTargets(t *testing.T) {
	for _, c := range []struct{ scenario, contender, figure string }{
		{"refusing", "errgroup-100", scenario.Failed},
		{"refusing", "errgroup-10", scenario.Time},
		{"refusing-retry", "errgroup-100", scenario.ExtraCalls},
		{"quota", "errgroup-100", scenario.ExtraCalls},
		{"timeouts", "errgroup-100", scenario.Failed},
		{"outage", "errgroup-10", "until full width or done, s"},
		{"healthy", "errgroup-100", "call times"},
		{"barrier", "errgroup-100", "met, %"},
		{"slowknee", "unbounded", scenario.P99},
		{"nostages", "unbounded", scenario.Goodput},
		{"cached", "static-64", "database, jobs/s"},
	} {
		w := named{name: c.scenario}
		score := w.Score(inBubble(t, w, c.contender), inBubble(t, w, Informed))
		if _, missed := score[c.figure]; !missed {
			t.Errorf("%s in %s scores %v, and does not miss %q", c.contender, c.scenario, score, c.figure)
		}
	}
}
