package job

import (
	"context"
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/label"
)

// A scope is the context that the pool gives a function. It knows the job, and
// the worker that the function holds.
type scope struct {
	context.Context
	job   *job
	outer *scope // the scope that is waiting for this one, if any

	stage  atomic.Pointer[Stage]       // nil between visits
	watch  atomic.Pointer[observation] // during a visit that is timed or watched
	holder atomic.Pointer[holder]      // while anything within it may be waiting
	lender *holder                     // that has passed its worker on to this scope
}

type scopeKey struct{}

func (sc *scope) Value(key any) any {
	switch key.(type) {
	case scopeKey:
		if !sc.job.is(exposed) {
			sc.job.flags.Or(exposed)
		}
		return sc
	case label.Key:
		if sc.isRoot() {
			return sc.job.labels.Inherited()
		}
	}
	return sc.Context.Value(key)
}

// isRoot reports whether the scope is its job's outermost.
func (sc *scope) isRoot() bool { return sc == &sc.job.scope }

func (sc *scope) pool() *Pool { return sc.job.entry.pool }

// scopeIn returns the innermost scope in ctx that still holds anything.
func scopeIn(ctx context.Context) *scope {
	sc, _ := ctx.Value(scopeKey{}).(*scope)
	for sc != nil && sc.job.is(ended) && sc.stage.Load() == nil {
		sc = sc.outer
	}
	return sc
}

// within returns sc or the nearest scope around it, if it is of a running job of p.
func (sc *scope) within(p *Pool) *scope {
	for sc != nil && (sc.pool() != p || sc.job.is(ended)) {
		sc = sc.outer
	}
	return sc
}

// holdsWorker reports whether sc, or a scope that waits for it, is in a visit.
func (sc *scope) holdsWorker() bool {
	for sc != nil && sc.stage.Load() == nil {
		sc = sc.outer
	}
	return sc != nil
}

// holdsWorkerOf is like holdsWorker, for the stages of one pool.
func (sc *scope) holdsWorkerOf(p *Pool) bool {
	for sc != nil && (sc.stage.Load() == nil || sc.pool() != p) {
		sc = sc.outer
	}
	return sc != nil
}

// holdsPlace reports whether sc holds anything that a job of p could need.
func (sc *scope) holdsPlace(p *Pool) bool { return sc.holdsWorker() || sc.within(p) != nil }

// nearScopes bounds the walks that only make a common case quicker, so that
// recursion to a depth of n does not take time in the square of n.
const nearScopes = 8

// near yields sc and the few scopes nearest around it.
func (sc *scope) near(yield func(*scope) bool) {
	for range nearScopes {
		if sc == nil || !yield(sc) {
			return
		}
		sc = sc.outer
	}
}

// visiting returns sc or a scope near it that holds a worker of s, or nil.
func (sc *scope) visiting(s *Stage) *scope {
	for near := range sc.near {
		if near.stage.Load() == s {
			return near
		}
	}
	return nil
}

// enclosing yields the visits of the same job that the scope lies within, innermost first.
func (sc *scope) enclosing(yield func(*scope) bool) {
	j := sc.job
	for sc != &j.scope {
		sc = sc.outer
		if sc.job == j && sc.stage.Load() != nil && !yield(sc) {
			return
		}
	}
}

// nested reports whether the scope lies within another visit of its job.
func (sc *scope) nested() bool {
	for range sc.enclosing {
		return true
	}
	return false
}

// withoutScopes returns a context with the values and the cancellation of ctx, less the pool's own
// layers where they can be unwrapped. Otherwise a job that starts its successor would keep every
// job before it alive.
func withoutScopes(ctx context.Context) context.Context {
	ctx = label.Strip(ctx)
	sc, _ := ctx.Value(scopeKey{}).(*scope)
	switch {
	case sc == nil:
	case ctx == context.Context(sc):
		return withoutScopes(sc.Context)
	case ctx == context.WithoutCancel(sc):
		ctx = withoutScopes(sc.Context)
		if ctx.Done() != nil {
			return context.WithoutCancel(ctx)
		}
	}
	return ctx
}
