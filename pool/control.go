package pool

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/policy"
)

// owner is the pool as its controller and its policy's guard see it.
type owner struct{ *Pool }

func (o owner) Lock()                  { o.mu.Lock() }
func (o owner) Unlock()                { o.unlock() }
func (o owner) Now() time.Duration     { return o.clock.Now() }
func (o owner) StopTimer()             { o.clock.StopTimer() }
func (owner) Panicked(value any) error { return newPanicError(value) }

// SetTimer does nothing from another epoch. The next job will join that, and start the steps again.
func (o owner) SetTimer(d time.Duration) { o.clock.SetTimer(d, o.control.Fire) }

func (o owner) WallOffset() time.Duration { return o.clock.WallOffset() }

// Stalled logs on another goroutine, since a log's handler may block or use the pool.
func (o owner) Stalled(stage string) {
	go slog.Warn("pool: no job has ended for minutes, so more are being started; if they wait for one another, give their stage pool.Min",
		"pool", o.name, "stage", stage)
}

// Consult is called at each control step.
func (o owner) Consult(e *estimator.Estimates) *policy.Plan {
	o.clock.Mark()
	o.breakDeadlock()
	o.coreWait.SetRate(e.Rate)
	if _, ok := o.policy.(interface{ NeverBlocks() }); ok {
		return new(o.policy.Plan(*e))
	}
	o.guard.Consult(*e)
	return nil
}

func (o owner) Apply(plan *policy.Plan, e *estimator.Estimates) error {
	err := control.CheckPlan(plan, e)
	if err == nil {
		o.control.Apply(plan, e)
	}
	return err
}

// FallBack sizes what the policy never did, which would otherwise stay at one worker.
func (o owner) FallBack() {
	o.control.Mu.Lock()
	e := o.control.Estimates
	o.control.Mu.Unlock()
	o.control.ApplyToUnplanned(new(policy.Default().Plan(e)), &e)
}

func (o owner) Report(cause error) {
	o.report(fmt.Errorf("pool %q: the policy failed, and the last good plan stays: %w", o.name, cause))
}

// joinNow returns the time, having moved the pool to the caller's epoch if need
// be. No lock may be held.
func (p *Pool) joinNow() time.Duration {
	if now, continuous := p.clock.Read(); continuous {
		return now
	}
	p.control.Mu.Lock()
	defer p.control.Mu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, continuous := p.clock.Read(); !continuous {
		p.clock.Restart()
		p.guard.Forget()
		p.control.ForgetTimerLocked()
	}
	return p.clock.Now()
}

// stopControl ends the steps, and waits for a user's policy unless it is stuck.
func (p *Pool) stopControl() {
	waitForPolicy := p.guard.Stop()
	p.coreWait.Stop()
	p.control.Stop()
	waitForPolicy()
}
