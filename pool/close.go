package pool

import (
	"context"
	"fmt"
)

// Close stops admission and waits for every accepted job to end, queued
// asynchronous ones included. Callers still waiting at the door get [ErrClosed].
// It may be called many times and from many goroutines, but not from within one
// of the pool's own jobs or its error handler.
func (p *Pool) Close() { _ = p.Shutdown(context.Background()) } // Only a context can fail it.

// Shutdown is like [Pool.Close], but stops waiting when ctx ends and returns its
// error. The accepted jobs then still run to their end; to cut them short, cancel
// the contexts that they were given.
func (p *Pool) Shutdown(ctx context.Context) error {
	p.stopAdmission()
	if p.scopeOf(ctx) != nil {
		return fmt.Errorf("%w: Shutdown of pool %q is waiting for the job that called it", ErrDeadlock, p.name)
	}
	select {
	case <-p.drained:
	case <-ctx.Done():
		if !p.isDrained() {
			return ctx.Err()
		}
	}
	p.crew.running.Wait()
	p.stopControl()
	return nil
}

func (p *Pool) stopAdmission() {
	p.mu.Lock()
	defer p.unlock()
	if p.closed {
		return
	}
	p.flushLocked()
	p.closed = true
	p.door.contendLocked()
	turnAway := func(t *ticket) bool {
		if c, ok := t.Value.who.(*caller); ok {
			p.withdrawLocked(t)
			c.answer <- p.refuseClosedLocked()
		}
		return true
	}
	p.lane.All()(turnAway)
	for _, s := range p.stages {
		s.gate.contendLocked()
		s.lane.overflow.All()(turnAway)
		s.lane.All()(turnAway)
	}
}

func (p *Pool) isDrained() bool {
	select {
	case <-p.drained:
		return true
	default:
		return false
	}
}

func (p *Pool) checkDrainedLocked() {
	if p.door.busyLocked() > 0 || p.crew.working > 0 || p.isDrained() {
		return
	}
	for _, s := range p.stages {
		// A visit can outlive its job, and may be to a stage added since Close.
		if s.gate.contendLocked(); s.gate.busyLocked() > 0 || s.lane.Len() > 0 {
			return
		}
	}
	p.crew.retire(len(p.crew.idle))
	if p.crew.reaper != nil {
		p.crew.reaper.Stop()
	}
	close(p.drained)
}
