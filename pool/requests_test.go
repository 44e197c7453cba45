package pool_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// A handler is how a request calls a dependency.
type handler func(ctx context.Context, call work) error

// indirectHandlers returns the ways for a request to have a stage's work done on another goroutine.
func indirectHandlers() map[string]func(*pool.Pool, *pool.Stage) handler {
	handlers := map[string]func(*pool.Pool, *pool.Stage) handler{"future": submitAndWait}
	for name, fanOut := range fanOuts {
		handlers[name] = func(p *pool.Pool, s *pool.Stage) handler {
			return func(ctx context.Context, call work) error { return fanOut(ctx, p, s, 1, call) }
		}
	}
	return handlers
}

func submitAndWait(_ *pool.Pool, s *pool.Stage) handler {
	return func(ctx context.Context, call work) error {
		future, err := asFlow(s, call).Submit(ctx, 0)
		if err != nil {
			return err
		}
		_, err = future.Wait(ctx)
		return err
	}
}

// asRequest runs a handler as the middleware would.
func asRequest(ctx context.Context, p *pool.Pool, handle handler, call work) error {
	ctx, cancel := context.WithCancel(pool.WithMaxWait(ctx, time.Second))
	defer cancel()
	return p.Do(ctx, func(ctx context.Context) error { return handle(ctx, call) })
}

func TestTheCallsThatARequestFansOutAreNotHeldBackByASlowDependency(t *testing.T) {
	const rate, quick, slow = 400, 20 * time.Millisecond, 400 * time.Millisecond
	for name, newHandler := range indirectHandlers() {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				handle := newHandler(p, p.Stage("query"))
				var late atomic.Int64
				for _, took := range []time.Duration{quick, slow} {
					offer(rate, 3*time.Second, func() {
						began := time.Now()
						if asRequest(t.Context(), p, handle, sleep(took)) != nil || time.Since(began) > 2*slow {
							late.Add(1)
						}
					})
				}
				wantEqual(t, "requests that were refused or late", late.Load(), 0)
			})
		})
	}
}

func TestALongBatchInARequestStartsAsABacklog(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("download")
		var running gauge
		handle := func(ctx context.Context, call work) error { return fanOutInGroup(ctx, p, s, 200, call) }
		done := background(func() error { return asRequest(t.Context(), p, handle, running.sleep(time.Minute)) })
		time.Sleep(time.Minute - time.Second)
		wantWithin(t, "calls before any has ended", running.peak.Load(), 16, 32)
		wantIs(t, <-done, nil)
	})
}

func TestRequestsThatEachFanOutAPageOfCallsAreNotHeldBack(t *testing.T) {
	const page, took = 60, 2 * time.Second
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("query")
		handle := func(ctx context.Context, call work) error { return fanOutInGroup(ctx, p, s, page, call) }
		offer(1, 5*time.Second, func() { wantIs(t, asRequest(t.Context(), p, handle, sleep(time.Millisecond)), nil) })
		began := time.Now()
		together(5, func(int) { wantIs(t, asRequest(t.Context(), p, handle, sleep(took)), nil) })
		wantWithin(t, "the time of the slowest", time.Since(began), took, took*3/2)
	})
}

func TestAnOverloadedStageServesClientsWhoSoonHangUp(t *testing.T) {
	const width, capacity, patience, span = 8, 400, 70 * time.Millisecond, 5 * time.Second
	handlers := indirectHandlers()
	handlers["call"] = func(_ *pool.Pool, s *pool.Stage) handler { return s.Do }
	for name, newHandler := range handlers {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				handle := newHandler(p, p.Stage("query", pool.Max(width)))
				served := servedBeforeHangUp(t, 2*capacity, span, patience, func(ctx context.Context, call work) error {
					return asRequest(ctx, p, handle, call)
				})
				wantWithin(t, "requests served a second", served, 0.85*capacity, 1.01*capacity)
			})
		})
	}
	t.Run("with no maximum wait", func(t *testing.T) {
		bubble(t, func(t *testing.T, p *pool.Pool) {
			served := servedBeforeHangUp(t, 2*capacity, span, patience, p.Stage("query", pool.Max(width)).Do)
			wantWithin(t, "requests served a second", served, 0.85*capacity, 1.01*capacity)
		})
	})
}

// servedBeforeHangUp returns how many calls of 20 ms succeed in a second, for clients who leave with no deadline.
func servedBeforeHangUp(t *testing.T, rate int, span, patience time.Duration, handle handler) float64 {
	var served atomic.Int64
	offer(rate, span, func() {
		ctx, hangUp := context.WithCancel(t.Context())
		defer time.AfterFunc(patience, hangUp).Stop()
		err := handle(ctx, func(ctx context.Context) error {
			time.Sleep(20 * time.Millisecond)
			return ctx.Err()
		})
		if err == nil {
			served.Add(1)
		}
	})
	return float64(served.Load()) / span.Seconds()
}
