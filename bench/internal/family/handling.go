package family

import (
	"context"

	"github.com/tandem-pool/tandem/pool"
)

// A handling is how a route's handler calls its dependency under tandem. The peers always call it directly.
type handling string

const (
	directly   handling = ""
	byStage    handling = "it calls a stage"
	byGroup    handling = "it calls a stage through a group"
	byFuture   handling = "it submits to a stage and waits"
	stageAlone handling = "it calls a stage, with no middleware before it"
)

// A caller makes one call to a dependency.
type caller func(ctx context.Context, call action) error

type action = func(context.Context) error

func callDirectly(ctx context.Context, call action) error { return call(ctx) }

// caller adds any stage that the handling needs to p.
func (h handling) caller(p *pool.Pool, name string) caller {
	if h == directly {
		return callDirectly
	}
	stage := p.Stage(name)
	switch h {
	case byGroup:
		return func(ctx context.Context, call action) error {
			g := p.Group(ctx)
			g.Go(stage, call)
			return g.Wait()
		}
	case byFuture:
		return submitTo(stage)
	default:
		return stage.Do
	}
}

func submitTo(stage *pool.Stage) caller {
	flow := pool.Start(stage, func(ctx context.Context, call action) (struct{}, error) { return struct{}{}, call(ctx) })
	return func(ctx context.Context, call action) error {
		future, err := flow.Submit(ctx, call)
		if err != nil {
			return err
		}
		_, err = future.Wait(ctx)
		return err
	}
}
