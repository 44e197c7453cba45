package study

import (
	"errors"
	"fmt"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

var (
	alikeJobs       = service{"alike", []scenario.Demand{scenario.Visiting(50, 0)}}
	heavyTailedJobs = service{"heavy-tailed", []scenario.Demand{{CPU: time.Millisecond, Visits: 1, RareShare: 0.02, RareCPU: 100 * time.Millisecond}}}
)

func (l Lab) delayOfAlikeJobs() ([]Finding, error) { return alikeJobs.sweep(l, 0.05) }

func (l Lab) delayOfHeavyTailedJobs() ([]Finding, error) { return heavyTailedJobs.sweep(l, 0.1) }

// sweep gives the same jobs to static sizes and to the default policy, with and without its prediction of
// delay. The tolerance is the share by which the policy's mean may exceed the best static size's.
func (v service) sweep(l Lab, tolerance float64) ([]Finding, error) {
	const at = 0.8
	s := v.at(l, at, 1.2)
	jobs := typicalAfter(l.lengths(0.3), s)
	var findings []Finding
	add := func(name string, c contender.Contender) {
		findings = append(findings, Finding{
			Case: name, Load: at, Quantity: "mean against the best static size's, ms",
			Got: milliseconds(l.serve(c, s, jobs).Mean), LessIsFine: true,
		})
	}
	for _, workers := range []int{l.Cores, l.Cores + 1, 2 * l.Cores, 4 * l.Cores, 8 * l.Cores, 32 * l.Cores} {
		add(fmt.Sprint("static ", workers), contender.WithSizes(l.service(s), contender.Sizes{Workers: []int{workers}}))
	}
	best := findings[0].Got
	for _, f := range findings {
		best = min(best, f.Got)
	}

	blind := policy.Default()
	switchable, ok := blind.(interface{ IgnoreDelay() })
	if !ok {
		return nil, errors.New("the default policy cannot switch off its prediction of delay")
	}
	switchable.IgnoreDelay()
	add("tandem, prediction off", l.newPool(s, pool.WithPolicy(blind)))
	add("tandem", l.newPool(s))
	for i := range findings {
		findings[i].Truth = best
	}
	findings[len(findings)-1].Tolerance = tolerance * best
	return findings, nil
}
