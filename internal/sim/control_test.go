package sim

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
)

type policyFunc func(estimator.Estimates) policy.Plan

func (f policyFunc) Plan(e estimator.Estimates) policy.Plan { return f(e) }

func TestAStaticPolicyRunsLikeStaticSizes(t *testing.T) {
	for _, flow := range []bool{false, true} {
		c := smallConfig()
		c.Deadline, c.Flow = 0, flow
		want := run(t, c)
		// The policy asks for more at render than that stage's Max allows.
		c.Stages[0].Workers, c.Policy = unlimited, policy.Static(4, nil)
		near(t, fmt.Sprint("mean with Flow ", flow), run(t, c).Mean, want.Mean, 1e-9)
	}
}

func TestTheEstimatorIsToldTheTruth(t *testing.T) {
	c := smallConfig()
	c.Cores, c.Deadline, c.Duration, c.MomentSpacing = 8, 0, 20, 1
	c.Stages[0].Wait, c.Stages[1].CPU = constant(0.030), constant(0.005)
	c.Routing = [][]float64{{0, 0.5}, {0, 0}}
	c.Policy = policy.Static(4, nil)
	r := run(t, c)
	last := r.Trajectory[len(r.Trajectory)-1]
	near(t, "rate", last.Rate, 100, 0.1)
	near(t, "cores", last.CPU.Cores, 8, 0.01)
	near(t, "wait of fetch", last.Stages[0].Wait.Mean, 0.030, 0.02)
	near(t, "CPU of render", last.Stages[1].CPU.Mean, 0.005, 0.02)
	near(t, "share that goes on to render", last.Stages[0].Next[1], 0.5, 0.1)
}

func TestAClosedLoopRepeatsAndPrintsItsCourse(t *testing.T) {
	course := func() string {
		c := smallConfig()
		c.Duration, c.MomentSpacing, c.Policy = 3, 0.1, policy.Default()
		var text strings.Builder
		if err := run(t, c).WriteTrajectory(&text, 1); err != nil {
			t.Fatal(err)
		}
		return text.String()
	}
	text := course()
	if text != course() {
		t.Error("the same seed took two different courses")
	}
	if strings.Count(text, "\n") != 4 || !strings.Contains(text, "render: ") {
		t.Errorf("want a heading and three rows, with a reason for render:\n%s", text)
	}
}

func TestAPlanThatMakesNoSenseStopsTheRun(t *testing.T) {
	c := smallConfig()
	c.Policy = policyFunc(func(estimator.Estimates) policy.Plan { return policy.Plan{Stages: make([]policy.Size, 2)} })
	if _, err := Run(c); err == nil || !strings.Contains(err.Error(), "plan") {
		t.Errorf("got %v, want an error about the plan", err)
	}
}
