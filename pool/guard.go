package pool

import (
	"fmt"
	"math"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
)

const (
	// policyTimeout is how long a user's policy may take before it is reported.
	policyTimeout = time.Second
	// reportSpacing keeps a policy that fails at every step from flooding the log.
	reportSpacing = 10 * time.Second
)

// A guard stands between the pool and a user's policy, which runs on a goroutine
// of its own so that nothing it does can hold up a job. It is guarded by
// controller.mu.
type guard struct {
	consulting chan struct{} // closed when the latest call of Plan is over
	unseen     time.Duration // windows that passed while it was not
	failures   uint64
	nextReport time.Duration
}

// consult asks the policy for a plan and applies it. The lock is controller.mu.
func (p *Pool) consult() {
	c := &p.control
	g, e := &c.guard, c.estimates
	if _, ok := p.policy.(interface{ NeverBlocks() }); ok {
		plan := p.policy.Plan(e)
		p.apply(&plan, &e)
		return
	}
	if p.isDrained() {
		return
	}
	if g.consulting != nil {
		select {
		case <-g.consulting:
		default:
			g.unseen += e.Elapsed
			return
		}
	}
	e.Elapsed += g.unseen
	g.consulting, g.unseen = make(chan struct{}), 0
	go p.consultUser(e, g.consulting)
}

func (p *Pool) consultUser(e estimator.Estimates, done chan struct{}) {
	defer close(done)
	watchdog := time.AfterFunc(policyTimeout, func() {
		p.policyFailed(fmt.Errorf("it has not returned after %v", policyTimeout))
	})
	defer watchdog.Stop()
	returned := false
	defer func() {
		if !returned {
			p.policyFailed(newPanicError(recover()))
		}
	}()

	given := e
	given.Stages = append([]estimator.Stage(nil), e.Stages...)
	plan := p.policy.Plan(given)
	returned = true
	if err := checkPlan(&plan, &e); err != nil {
		p.policyFailed(err)
		return
	}
	p.apply(&plan, &e)
}

func checkPlan(plan *policy.Plan, e *estimator.Estimates) error {
	switch {
	case len(plan.Stages) != len(e.Stages):
		return fmt.Errorf("it sized %d stages of %d", len(plan.Stages), len(e.Stages))
	case plan.Door.Workers < 0:
		return fmt.Errorf("it limited the jobs in flight to %d", plan.Door.Workers)
	case !(plan.Rate >= 0) || math.IsInf(plan.Rate, 1):
		return fmt.Errorf("it gave a rate of %v", plan.Rate)
	}
	for i, size := range plan.Stages {
		if size.Workers < 1 {
			return fmt.Errorf("it gave stage %q %d workers", e.Stages[i].Name, size.Workers)
		}
	}
	return nil
}

func (p *Pool) policyFailed(cause error) {
	c := &p.control
	c.mu.Lock()
	now, g := p.now(), &c.guard
	g.failures++
	due := now >= g.nextReport
	if due {
		g.nextReport = now + reportSpacing
	}
	e := c.estimates
	c.mu.Unlock()

	p.planTheUnplanned(&e)
	if due {
		p.report(fmt.Errorf("pool %q: the policy failed, and the last good plan stays: %w", p.name, cause))
	}
}

// planTheUnplanned gives the default policy's first sizes to whatever a failing
// policy never sized, which would otherwise stay at one worker.
func (p *Pool) planTheUnplanned(e *estimator.Estimates) {
	plan := policy.Default().Plan(*e)
	p.mu.Lock()
	for i := range plan.Stages {
		if planned := p.stages[i].planned; planned.Workers > 0 {
			plan.Stages[i] = planned
		}
	}
	plan.Door, plan.Rate, plan.Overloaded = p.limit, p.lane.Rate, p.lane.Overloaded
	p.mu.Unlock()
	p.apply(&plan, e)
}

// awaitPolicy waits for a call of a user's policy, but not for one that is stuck.
func awaitPolicy(consulting chan struct{}) {
	if consulting == nil {
		return
	}
	timeout := time.NewTimer(policyTimeout)
	defer timeout.Stop()
	select {
	case <-consulting:
	case <-timeout.C:
	}
}
