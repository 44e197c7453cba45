package family

import (
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/load"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

var namedScenarios = Family{
	Name:       "named",
	About:      "The bench's named scenarios that only wait, with their numbers drawn",
	Reference:  Informed,
	Contenders: []string{Tandem, Informed},
	Figures:    []Figure{Missed},
	Targets:    []Target{{Missed, Tenth, 0}},
	draw: func(seed uint64) Workload {
		count := uint64(len(waitingScenarios))
		return named{waitingScenarios[seed%count], seed / count}
	},
}

// waitingScenarios are those that the CPU does not limit. The first seeds of the
// family give each of them with its own numbers.
var waitingScenarios = []string{
	"refusing", "refusing-retry", "quota", "timeouts", "outage", "outage-midway",
	"nostages", "nostages-http", "slowknee", "wideknee", "knee-step",
	"healthy", "badrows", "badrows-slow", "barrier", "cached", "cached-1000",
}

type named struct {
	name string
	seed uint64
}

func (w named) scenario() *scenario.Scenario {
	return scenario.Named(w.name, scenario.Setting{Seed: w.seed, Cores: 2, Length: scenario.StandardLength})
}

func (w named) String() string {
	return fmt.Sprintf("%s, seed %d: %s", w.name, w.seed, w.scenario().About)
}

// Run takes the name of any of the bench's contenders.
func (w named) Run(c Contender, trajectory io.Writer) Outcome {
	runner := load.Runner{WarmUp: time.Second, Verbose: trajectory}
	result, err := runner.Run(w.scenario(), contender.Named(c.Name))
	if err != nil {
		panic(fmt.Sprintf("family: %s cannot run %s: %v", c.Name, w.name, err))
	}
	return Outcome{Offered: float64(result.Offered), Good: float64(result.Good), Seconds: result.BatchTime.Seconds(), Figures: Score(result.Figures)}
}

// Score has the figures that miss their targets, beside their number.
func (w named) Score(ours, reference Outcome) Score {
	missed := Score{}
	for _, target := range w.scenario().Targets {
		value, known := target.Value(scenario.Figures(ours.Figures), scenario.Figures(reference.Figures))
		if known && !target.Met(value) {
			missed[target.Figure] = value
		}
	}
	score := Score{Missed.Name: float64(len(missed))}
	maps.Copy(score, missed)
	return score
}
