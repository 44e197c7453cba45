package job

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

func (o owner) Now() time.Duration       { return o.Clock.Now() }
func (o owner) StopTimer()               { o.Clock.StopTimer() }
func (o owner) Panicked(value any) error { return o.panicError(value) }

// SetTimer does nothing if it is called from another epoch of the pool's clock, such as another
// synctest bubble. The next job moves the pool to its own epoch, and starts the steps again.
func (o owner) SetTimer(d time.Duration) { o.Clock.SetTimer(d, o.Control.Fire) }

func (o owner) WallOffset() time.Duration { return o.Clock.WallOffset() }

func (o owner) Stalled(stage string) {
	o.warn("pool: no job has ended for minutes, so more are being started; if they wait for one another, give their stage pool.Min",
		slog.String("stage", stage))
}

// SetObserveOnly says whether only the user's own limits are to hold.
func (p *Pool) SetObserveOnly(on bool) {
	p.Now()
	if !p.Control.SetObserving(on) {
		return
	}
	p.log(slog.LevelInfo, "pool: the mode was changed", slog.Bool("observe_only", on))
	p.Lock()
	defer p.Unlock()
	for _, s := range p.stages {
		for d := range s.destinations.waiting.all {
			d.serveLocked()
		}
	}
}

// Consult is called at each control step.
func (o owner) Consult(e *estimator.Estimates) *policy.Plan {
	o.Clock.Mark()
	o.review()
	if !o.Clock.Fake() {
		o.coreWait.SetRate(e.Rate)
	}
	if _, ok := o.Policy.(interface{ NeverBlocks() }); ok {
		return new(o.Policy.Plan(*e))
	}
	o.Guard.Consult(*e)
	return nil
}

// review does the pool's periodic work: it checks the destinations and the feeders, settles the
// local queues, finishes the searches for deadlocks, and logs.
func (p *Pool) review() {
	p.Lock()
	defer p.Unlock()
	now := p.Clock.Now()
	for _, s := range p.stages {
		if s.destinations.apart.Load() {
			s.destinations.reviewLocked(now)
		}
	}
	p.reviewFeedersLocked(now)
	p.settleLocalsLocked()
	p.finishSearchesLocked(now)
	p.reviewJournalLocked(now)
}

func (o owner) Apply(plan *policy.Plan, e *estimator.Estimates) error {
	err := control.CheckPlan(plan, e)
	if err == nil {
		o.Control.Apply(plan, e)
	}
	return err
}

// FallBack uses the default policy for the stages that the user's policy has never sized, which
// would otherwise stay at one worker.
func (o owner) FallBack() {
	o.Control.Mu.Lock()
	e := o.Control.Estimates
	o.Control.Mu.Unlock()
	o.Control.ApplyToUnplanned(new(policy.Default().Plan(e)), &e)
}

func (o owner) Report(cause error) {
	o.report(fmt.Errorf("pool %q: the policy failed, and the last good plan stays: %w", o.Name, cause))
}

// Now returns the time, having moved the pool to the caller's epoch if need
// be. No lock may be held.
func (p *Pool) Now() time.Duration {
	if now, continuous := p.Clock.Read(); continuous {
		return now
	}
	p.Control.Mu.Lock()
	defer p.Control.Mu.Unlock()
	p.Lock()
	defer p.mu.Unlock()
	if _, continuous := p.Clock.Read(); !continuous {
		p.Clock.Restart()
		p.Guard.Forget()
		p.Control.ForgetTimerLocked()
	}
	return p.Clock.Now()
}

// stopControl ends the steps, and waits for a user's policy unless it is stuck.
func (p *Pool) stopControl() {
	waitForPolicy := p.Guard.Stop()
	p.coreWait.Leave()
	p.Control.Stop()
	p.Lock()
	p.endEpisodesLocked(0)
	p.Unlock()
	p.logs.flush()
	waitForPolicy()
}
