package pool

import (
	"context"
	"time"
)

// An order is a submission on its way to a queue. One from Go is only a function
// until it has to queue, since a streak can run it without a task.
type order struct {
	ctx     context.Context
	fn      action
	task    *task
	arrived time.Duration // if timed
	flags   uint32
}

func (o *order) init(ctx context.Context, p *Pool) {
	// Or a job that submits its own successor would grow an endless chain of contexts.
	for sc, ok := ctx.(*scope); ok; sc, ok = ctx.(*scope) {
		ctx = sc.Context
	}
	o.ctx = ctx
	if o.flags |= async | p.drawTiming(); o.flags&timed != 0 {
		o.arrived = p.now()
	}
}

// prepare makes r the order's job, to start at s.
func (o *order) prepare(s *Stage, r runner) *task {
	t := r.base()
	t.job.init(o.ctx, s.pool, o.flags)
	t.ticket.Arrived, t.ticket.Value = o.arrived, claim{who: r, stage: s}
	return t
}

func (o *order) taskAt(s *Stage) *task {
	if o.task != nil {
		return o.task
	}
	return o.prepare(s, &goTask{stage: s, fn: o.fn})
}
