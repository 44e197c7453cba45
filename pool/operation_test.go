package pool_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// A logBuffer keeps the lines of a pool's log.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logBuffer) option() pool.Option { return pool.Logger(slog.New(slog.NewTextHandler(l, nil))) }

// want takes the lines so far, each of which must hold all the parts of its pattern.
func (l *logBuffer) want(t *testing.T, patterns ...[]string) {
	t.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	text := l.text.String()
	l.text.Reset()
	lines := strings.Split(text, "\n")
	if len(lines)-1 != len(patterns) {
		t.Fatalf("want %d lines, and the log has:\n%s", len(patterns), text)
	}
	for i, parts := range patterns {
		for _, part := range parts {
			if !strings.Contains(lines[i], part) {
				t.Errorf("%q is not in %s", part, lines[i])
			}
		}
	}
}

// requests offers a class of jobs that wait for query, and returns how many were refused.
func requests(t *testing.T, p *pool.Pool, rate int, span time.Duration, query func(context.Context) error) int64 {
	var refused atomic.Int64
	ctx := pool.WithMaxWait(pool.WithClass(t.Context(), "report"), time.Second)
	offer(rate, span, func() {
		if errors.Is(p.Do(ctx, query), pool.ErrOverloaded) {
			refused.Add(1)
		}
	})
	return refused.Load()
}

// servers is a dependency that serves n calls of 20 ms at once, and queues the rest.
func servers(n int) func(context.Context) error {
	places := make(chan struct{}, n)
	return func(context.Context) error {
		places <- struct{}{}
		defer func() { <-places }()
		time.Sleep(20 * time.Millisecond)
		return nil
	}
}

func TestAnOverloadIsLoggedAsItBeginsAndOnceItIsOver(t *testing.T) {
	var log logBuffer
	bubble(t, func(t *testing.T, p *pool.Pool) {
		query := servers(8)
		requests(t, p, 200, 5*time.Second, query)
		mapAll(t, p.Stage("batch"), 2000, query)
		log.want(t)

		var overload sync.WaitGroup
		overload.Go(func() { requests(t, p, 600, 10*time.Second, query) })
		time.Sleep(9 * time.Second) // The rates rightly fall once the arrivals stop.
		if s := p.Snapshot(); s.RefusedRate < 100 || s.RefusedRate > 300 {
			t.Errorf("%.0f jobs/s are said to be refused, want about 200", s.RefusedRate)
		}
		overload.Wait()
		log.want(t, []string{"level=WARN", "refusing jobs", "pool=test", "class=report", "is full", "at once take"})

		time.Sleep(time.Minute)
		log.want(t, []string{"level=INFO", "no longer refusing", "class=report", "jobs="})
		wantEqual(t, "refused a second later on", p.Snapshot().RefusedRate, 0)
	}, log.option())
}

func TestAHoldBackIsLoggedOnceAndEndedByClose(t *testing.T) {
	for name, stageOf := range map[string]func(*pool.Stage) *pool.Stage{
		"holding back a stage": func(s *pool.Stage) *pool.Stage { return s },
		"destination=slow":     func(s *pool.Stage) *pool.Stage { return s.For("slow") },
	} {
		var log logBuffer
		bubble(t, func(t *testing.T, p *pool.Pool) {
			mapAll(t, stageOf(p.Stage("api")), 1000, spacedBy(10*time.Millisecond).call)
			p.Close()
			log.want(t, []string{name, "stage=api", "queued="}, []string{"no longer holding back", "lasted="})
		}, log.option())
	}
}

// stuckHandler is a log that never takes a line.
type stuckHandler struct {
	slog.Handler
	release chan struct{}
}

func (h stuckHandler) Enabled(context.Context, slog.Level) bool  { return true }
func (h stuckHandler) WithAttrs([]slog.Attr) slog.Handler        { return h }
func (h stuckHandler) Handle(context.Context, slog.Record) error { <-h.release; return nil }

func TestALogThatBlocksHoldsUpNoJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck := stuckHandler{slog.DiscardHandler, make(chan struct{})}
		defer close(stuck.release)
		p := pool.New("test", pool.Logger(slog.New(stuck)))
		wantWithin(t, "refused", requests(t, p, 600, 10*time.Second, servers(8)), 1000, 3000)
		p.Close()
	})
}

func TestObservingEndsRefusalsAtOnceAndEnforcingBringsThemBack(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		var refused [3]atomic.Int64
		var phase atomic.Int32
		time.AfterFunc(5*time.Second, func() {
			wantWithin(t, "queued before", p.Snapshot().Queued, 1, 1000)
			p.SetObserveOnly(true)
			synctest.Wait()
			phase.Store(1)
			wantEqual(t, "queued after", p.Snapshot().Queued, 0)
		})
		time.AfterFunc(25*time.Second, func() { phase.Store(2); p.SetObserveOnly(false) })
		query, ctx := servers(8), pool.WithMaxWait(t.Context(), time.Second)
		offer(600, 50*time.Second, func() {
			if p.Do(ctx, query) != nil {
				refused[phase.Load()].Add(1)
			}
		})
		wantWithin(t, "refused at first", refused[0].Load(), 300, 1200)
		wantEqual(t, "refused while observing", refused[1].Load(), 0)
		wantWithin(t, "refused afterwards", refused[2].Load(), 8000, 10_000) // The excess since the switch-off is 9,000.
		wantWithin(t, "the p99 at the end", p.Snapshot().Measured.P99, 0, time.Second)
	}, pool.Logger(nil))
}

func TestObservingLiftsAPauseAndKeepsTheUsersBounds(t *testing.T) {
	for _, destination := range []bool{false, true} {
		bubble(t, func(t *testing.T, p *pool.Pool) {
			api := p.Stage("api", pool.Max(4), pool.Rate(20, time.Second), pool.Attempts(1))
			if destination {
				api = api.For("host")
			}
			var banned atomic.Bool
			var running gauge
			banned.Store(true)
			time.AfterFunc(10*time.Second, func() { banned.Store(false); p.SetObserveOnly(true) })
			start := time.Now()
			together(100, func(int) {
				_ = api.Do(t.Context(), func(ctx context.Context) error {
					if banned.Load() {
						time.Sleep(time.Millisecond)
						return pool.RetryLater(errNotNow, 4*time.Minute)
					}
					return running.sleep(10 * time.Millisecond)(ctx)
				})
			})
			wantWithin(t, "time", time.Since(start), 13*time.Second, 15*time.Second)
			wantEqual(t, "calls at once", running.peak.Load(), 4)
		}, pool.Logger(nil))
	}
}

func TestADryRunCountsWhatWouldBeRefusedOrSaysThatItCannot(t *testing.T) {
	var log logBuffer
	bubble(t, func(t *testing.T, p *pool.Pool) {
		query := servers(8)
		requests(t, p, 200, 5*time.Second, query)
		healthy := p.Snapshot()
		wantEqual(t, "would refuse", healthy.WouldRefuse, 0)
		wantEqual(t, "why it is unknown", healthy.WouldRefuseUnknown, "nothing has been seen to limit the pool")

		var overloaded pool.Snapshot
		time.AfterFunc(19*time.Second, func() { overloaded = p.Snapshot() })
		wantEqual(t, "refused", requests(t, p, 600, 20*time.Second, query), 0)
		wantWithin(t, "utilization", overloaded.Utilization, 1.35, 1.65)
		// The excess is 200 a second, and the first 400 are taken for a burst.
		wantWithin(t, "would refuse", int(overloaded.WouldRefuse), 2700, 3800)
		p.Close()
		log.want(t, []string{"would be refusing", "capacity_per_second="}, []string{"would no longer"})
	}, pool.ObserveOnly(), log.option())
}
