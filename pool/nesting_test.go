package pool_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

// waysToNest are the calls that wait for fn to run in s.
var waysToNest = map[string]func(context.Context, *pool.Stage, func(context.Context) error) error{
	"Do": func(ctx context.Context, s *pool.Stage, fn func(context.Context) error) error { return s.Do(ctx, fn) },
	"Submit": func(ctx context.Context, s *pool.Stage, fn func(context.Context) error) error {
		future, err := asFlow(s, fn).Submit(ctx, 0)
		if err == nil {
			_, err = future.Wait(ctx)
		}
		return err
	},
	"Map": func(ctx context.Context, s *pool.Stage, fn func(context.Context) error) (failure error) {
		for _, err := range asFlow(s, fn).Map(ctx, count(2)) {
			failure = errors.Join(failure, err)
		}
		return failure
	},
}

func asFlow(s *pool.Stage, fn func(context.Context) error) pool.Flow[int, int] {
	return pool.Start(s, func(ctx context.Context, i int) (int, error) { return i, fn(ctx) })
}

func wantDeadlock(t *testing.T, err error, stages ...string) {
	t.Helper()
	wantIs(t, err, pool.ErrDeadlock)
	for _, name := range stages {
		if err != nil && !strings.Contains(err.Error(), `"`+name+`"`) {
			t.Errorf("error %q does not name stage %s", err, name)
		}
	}
}

func TestNestingNeverHangs(t *testing.T) {
	for name, nest := range waysToNest {
		within := func(ctx context.Context, outer, inner *pool.Stage) error {
			return outer.Do(ctx, func(ctx context.Context) error {
				time.Sleep(time.Second)
				return nest(ctx, inner, nothing)
			})
		}
		t.Run(name+"/in its own stage at Max is an error", func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				s := p.Stage("only", pool.Max(1))
				wantDeadlock(t, within(t.Context(), s, s), "only")
			})
		})
		t.Run(name+"/in its own stage below Max borrows a worker", func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				s := p.Stage("soft")
				together(3, func(int) { wantIs(t, within(t.Context(), s, s), nil) })
			}, doorOf(1, 1))
		})
		t.Run(name+"/waits for a worker that will be freed", func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				s := p.Stage("shared", pool.Fixed(2))
				time.AfterFunc(time.Minute, occupy(t, s, 1))
				wantIs(t, within(t.Context(), s, s), nil)
			})
		})
		for layout, apart := range map[string]bool{"one pool": false, "two pools": true} {
			t.Run(name+"/in opposite orders fails only one/"+layout, func(t *testing.T) {
				bubble(t, func(t *testing.T, p *pool.Pool) {
					other := p
					if apart {
						other = pool.New("other")
						defer other.Close()
					}
					a, b := p.Stage("a", pool.Max(1)), other.Stage("b", pool.Max(1))
					first := background(func() error { return within(t.Context(), a, b) })
					second := within(t.Context(), b, a)
					errs := []error{<-first, second}
					wantDeadlock(t, errors.Join(errs...), "a", "b")
					if name != "Map" { // Each of its items is a wait of its own.
						wantEqual(t, "one went through", errs[0] == nil || errs[1] == nil, true)
					}
				})
			})
		}
		t.Run(name+"/through an awaited job is an error", func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				outer := p.Stage("outer", pool.Max(1))
				wantDeadlock(t, outer.Do(t.Context(), func(ctx context.Context) error {
					return nest(ctx, p.Stage("middle"), func(ctx context.Context) error { return outer.Do(ctx, mustNotRun(t)) })
				}), "outer")
			})
		})
	}
}

func TestDeadlockAmongManyWaitersIsStillFound(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Fixed(100))
		var failures atomic.Int64
		together(100, func(int) {
			if s.Do(t.Context(), func(ctx context.Context) error {
				time.Sleep(time.Second)
				return s.Do(ctx, nothing)
			}) != nil {
				failures.Add(1)
			}
		})
		wantEqual(t, "failures", failures.Load(), 1)
	})
}

func TestSubmittingToOnesOwnFullQueueEnds(t *testing.T) {
	for name, bounds := range map[string][]pool.StageOption{"at Max": {pool.Max(1)}, "below Max": nil} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				var g gauge
				s := p.Stage("self", bounds...)
				err := s.Do(t.Context(), func(ctx context.Context) error {
					wantIs(t, s.Go(ctx, g.sleep(0)), nil)
					return s.Go(ctx, g.sleep(0))
				})
				p.Close()
				if bounds != nil {
					wantDeadlock(t, err, "self")
					wantEqual(t, "runs", g.total.Load(), 1)
				} else {
					wantIs(t, err, nil)
					wantEqual(t, "runs", g.total.Load(), 2)
				}
			}, pool.QueueLimit(1), pool.WithPolicy(policy.Static(1, nil)))
		})
	}
}
