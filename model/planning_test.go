package model_test

import (
	"math"
	"testing"

	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
)

func TestPlansForOneExponentialServer(t *testing.T) {
	n := oneStage(1, 0.2, model.Stage{Workers: 1, CPU: exponential(1)})
	within(t, "rate", must(n.MaxRate(model.Goal{Latency: 5})), 0.8, 1e-3)
	within(t, "cores", must(n.CoresFor(model.Goal{Latency: 5})), 0.4, 1e-3)
	within(t, "drain time", must(n.DrainTime(100)), 125, exact)
}

func TestPlansJustMeetTheirGoal(t *testing.T) {
	forSeeds(t, 8, func(r random) {
		n := r.service()
		goal := model.Goal{Quantile: 0.99, Latency: 1.2 * must(n.Predict()).Quantile(0.99)}
		atRate, onCores := n.AtRate(must(n.MaxRate(goal))), n
		onCores.Cores = must(n.CoresFor(goal))
		for _, planned := range []model.Network{atRate, onCores} {
			if p99 := must(planned.Predict()).Quantile(0.99); p99 > goal.Latency || p99 < 0.97*goal.Latency {
				t.Errorf("the p99 is %v for a goal of %v", p99, goal.Latency)
			}
		}
	})
}

func TestDrainTimeMatchesTheSimulator(t *testing.T) {
	const backlog = 5000
	n := oneStage(2, 0.8, model.Stage{Workers: 6, CPU: exponential(1), Wait: exponential(2)})
	drain := must(n.DrainTime(backlog))
	run := must(sim.Run(sim.Config{World: sim.World{Network: n}, Script: make([]float64, backlog), Duration: 2 * drain, Record: true}))
	for _, job := range run.Jobs {
		if job.Arrival > 0 && job.Outcome == sim.Done && job.End-job.Arrival < 3 {
			within(t, "arrival of the first quick job", job.Arrival, drain, 0.05)
			return
		}
	}
	t.Error("the backlog never drained")
}

func TestPlansOutOfReach(t *testing.T) {
	n := oneStage(1, 0.5, model.Stage{Name: "db", Workers: 1, CPU: exponential(0.1), Wait: exponential(1)})
	wantError(t, errorOf(n.MaxRate(model.Goal{Latency: 1})), model.ErrUnreachable, "no load")
	wantError(t, errorOf(n.CoresFor(model.Goal{Latency: 1})), model.ErrUnreachable, "latency")
	wantError(t, errorOf(n.AtRate(1).CoresFor(model.Goal{Latency: 9})), model.ErrUnreachable, `"db"`)
	wantError(t, errorOf(n.AtRate(1).DrainTime(1)), model.ErrUnstable, `"db"`)
	wantError(t, errorOf(n.DrainTime(math.NaN())), model.ErrInvalid, "backlog")
	wantError(t, errorOf(n.MaxRate(model.Goal{Quantile: 99, Latency: 1})), model.ErrInvalid, "Quantile")
	wantError(t, errorOf(n.CoresFor(model.Goal{})), model.ErrInvalid, "Latency")
}
