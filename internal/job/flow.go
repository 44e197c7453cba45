package job

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"

	"github.com/tandem-pool/tandem/internal/label"
)

// A Flow is a typed pipeline through stages of one pool.
type Flow[I, O any] struct {
	entry  *entry
	run    route[I, O]
	claims claimer[I] // nil if its inputs need none
	// broken fails every call, if a stage could not be added to its pool.
	broken error
}

// A route takes an input through its stages, in a scope that already holds a worker of the first.
// On a pool goroutine it may stop early and return the rest. A route that begins with a batch,
// whose entry has callers set, needs no worker. Given a nil scope, such a route returns its first
// stop at once.
type route[I, O any] func(*scope, I) (O, *rest[O], error)

// rest is what is left of a route that stopped. It keeps the value in transit, typed,
// and is allocated only then.
type rest[O any] struct {
	stop stop
	run  func(*scope) (O, *rest[O], error)
}

// Start returns a flow that runs fn at the target.
func Start[I, O any](at Target, fn func(context.Context, I) (O, error)) Flow[I, O] {
	s := at.Stage
	at.announce(context.Background())
	return Flow[I, O]{entry: &s.entry, broken: s.refused, run: func(sc *scope, in I) (O, *rest[O], error) {
		out, err := visit(sc, at, fn, in)
		return out, nil, s.fail(err)
	}}
}

// Then adds last, a flow of one stage in the same pool, to f.
func Then[I, M, O any](f Flow[I, M], last Flow[M, O]) Flow[I, O] {
	s, e := last.entry.first, *f.entry
	e.class = label.ClassName(e.class + " > " + s.Name)
	e.stages = slices.Concat(e.stages, last.entry.stages)
	e.widths = slices.Concat(e.widths, last.entry.widths)
	if e.callers != nil {
		e.callers = &entry{pool: e.pool, class: e.class}
	}
	next := &step[M, O]{stage: s, run: last.run, needsWorker: last.entry.callers == nil}
	return Flow[I, O]{
		entry: &e, claims: f.claims, broken: errors.Join(f.broken, last.broken),
		run: func(sc *scope, in I) (O, *rest[O], error) {
			mid, stopped, err := f.run(sc, in)
			return next.follow(sc, mid, stopped, err)
		},
	}
}

// Pool returns the flow's pool, or nil for the zero flow.
func (f *Flow[I, O]) Pool() *Pool {
	if f.entry == nil {
		return nil
	}
	return f.entry.pool
}

// A step is one more stage on the end of a route.
type step[M, O any] struct {
	stage       *Stage
	run         route[M, O]
	needsWorker bool
}

// follow goes on from what the route before the step returned.
func (s *step[M, O]) follow(sc *scope, mid M, stopped *rest[M], err error) (out O, _ *rest[O], _ error) {
	if stopped != nil {
		return out, &rest[O]{stopped.stop, func(sc *scope) (O, *rest[O], error) {
			mid, again, err := stopped.run(sc)
			return s.follow(sc, mid, again, err)
		}}, nil
	}
	if err != nil {
		return out, nil, err
	}
	sc.release()
	mayRun := !sc.job.is(carried) || !sc.waitsAsData()
	if mayRun && sc.job.is(givesWay) {
		runtime.Gosched()
	} else if mayRun {
		sc.yieldForGoal()
	}
	switch {
	case !s.needsWorker, mayRun && sc.tryAcquire(s.stage):
	case !mayRun, sc.waitsAsData() && sc.Err() == nil:
		return out, s.later(mid), nil
	default:
		if err := sc.acquire(s.stage); err != nil {
			return out, nil, s.stage.fail(err)
		}
	}
	return s.run(sc, mid)
}

// waitsAsData reports whether the scope can give up its goroutine while it waits.
func (sc *scope) waitsAsData() bool { return sc.isRoot() && sc.job.is(async) }

// later returns the rest of the route from this step. It is separate from follow so that mid moves
// to the heap only when the route stops.
func (s *step[M, O]) later(mid M) *rest[O] {
	return &rest[O]{s.stage, func(sc *scope) (O, *rest[O], error) { return s.run(sc, mid) }}
}

var errZeroFlow = errors.New("pool: a zero Flow: use Start")

func (f *Flow[I, O]) check() error {
	if f.run == nil {
		return errZeroFlow
	}
	return f.broken
}

// Do passes the input through the flow on the caller's goroutine.
func (f *Flow[I, O]) Do(ctx context.Context, in I) (out O, err error) {
	if err := f.check(); err != nil {
		return out, err
	}
	var c claim
	if f.claims != nil {
		c = f.claims.claimFor(in)
	}
	out, err = call(ctx, cmp.Or(f.entry.callers, f.entry), c, f.run, in)
	return out, publish(err, noInput)
}

// progress is how far a task has come along its route.
type progress[I, O any] struct {
	run  route[I, O]
	rest *rest[O]
	in   I
}

// stopsFirst reports whether the flow's tasks wait for something else before their first worker.
func (f *Flow[I, O]) stopsFirst() bool { return f.entry.callers != nil || f.claims != nil }

// prepare starts a new task's progress, and finds its first stop.
func (f *Flow[I, O]) prepare(t *task, p *progress[I, O], in I) error {
	p.run = f.run
	if f.entry.callers == nil {
		p.in = in
	} else {
		_, p.rest, _ = f.run(nil, in)
		t.ownWait().next = p.rest.stop
	}
	if f.claims == nil {
		return nil
	}
	return f.claim(t, in)
}

func (f *Flow[I, O]) claim(t *task, in I) (err error) {
	first := f.entry.first
	defer func() {
		if value := recover(); value != nil {
			err = first.fail(first.pool.panicError(value))
		}
	}()
	c := &claimant{runner: t.runner, claim: f.claims.claimFor(in), then: cmp.Or[stop](t.nextStop(), first)}
	t.runner, t.ownWait().next = c, c
	return nil
}

// advance implements runner.resume, and leaves the result in out.
func (p *progress[I, O]) advance(sc *scope, out *O) (_ stop, err error) {
	if p.rest == nil {
		var zero I
		in := p.in
		p.in = zero // A large input need not live as long as the result.
		*out, p.rest, err = p.run(sc, in)
	} else {
		*out, p.rest, err = p.rest.run(sc)
	}
	if p.rest != nil {
		return p.rest.stop, nil
	}
	return nil, err
}

// A sharer is a first stop that later inputs of the same stream may join, in place of having
// tasks of their own. A task costs about as much as a database takes for a row.
type sharer[I, O any] interface {
	// share adds an input, unless there is no room for it or the wait is over.
	share(I) bool
	// shared returns how many were added, once no more can be.
	shared() int
	// resultOf returns the result of one of those, once the task has ended with taskErr.
	resultOf(i int, taskErr error) (O, error)
}

// A sharer takes at most 1/sharersPerVisit of the inputs of a visit. That bounds the room left unused
// when the next one does not fit.
const sharersPerVisit = 8

// sharerOf returns the first stop of a prepared task, if others may join it.
func (f *Flow[I, O]) sharerOf(t *task) sharer[I, O] {
	if len(f.entry.stages) > 1 {
		return nil
	}
	s, _ := t.nextStop().(sharer[I, O])
	return s
}
