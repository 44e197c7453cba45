package pool

import (
	"context"
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// These paths switch on at rates that a test cannot count on, so it forces them.

func TestStripedGateKeepsItsLimitAndItsCounts(t *testing.T) {
	const limit = 2 * mostStripes
	var g gate
	g.limit.Store(limit)
	if !g.stripeLocked(true) {
		t.Fatal("a hot and empty gate lent nothing")
	}
	var held []home
	for h := home(1); len(held) <= limit && (g.tryEnter(h) || g.enterOrContendLocked()); h = h%3 + 1 {
		held = append(held, h)
	}
	if len(held) != limit || g.busyLocked() != limit {
		t.Fatalf("%d got in, and the gate counts %d of %d", len(held), g.busyLocked(), limit)
	}
	for _, h := range held {
		if !g.leave(h) {
			t.Fatal("a departure from a contended gate went unheard")
		}
	}
	var departures uint64
	if busy, left := g.readLocked(&departures); busy != 0 || left != limit {
		t.Errorf("%d busy and %d left, want 0 and %d", busy, left, limit)
	}
}

func TestLendingAndRecallingUnderTrafficLosesNoPlace(t *testing.T) {
	const callers, visits = 4, 20_000
	var g gate
	g.limit.Store(4 * mostStripes)
	var traffic sync.WaitGroup
	var entered, running atomic.Int64
	running.Store(callers)
	for h := range home(callers) {
		traffic.Go(func() {
			defer running.Add(-1)
			for range visits {
				if g.tryEnter(h) {
					entered.Add(1)
					g.leave(h)
				}
			}
		})
	}
	for hot := true; running.Load() > 0; hot = !hot {
		g.stripeLocked(hot)
		runtime.Gosched()
	}
	traffic.Wait()
	var departures uint64
	if busy, left := g.readLocked(&departures); busy != 0 || left != callers*visits || entered.Load() != callers*visits {
		t.Errorf("%d entered, %d left and %d are busy", entered.Load(), left, busy)
	}
}

func TestTaskThatBlocksABriskCrewHoldsUpOthersOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New("brisk")
		defer p.Close()
		s, free := p.Stage("a"), make(chan struct{})
		_ = s.Go(t.Context(), func(context.Context) error { <-free; return nil })
		synctest.Wait()
		p.mu.Lock()
		p.crew.brisk = true
		p.mu.Unlock()

		start := time.Now()
		_ = s.Go(t.Context(), func(context.Context) error { close(free); return nil })
		<-free
		if waited := time.Since(start); waited > calmPeriod {
			t.Errorf("the second task waited %v", waited)
		}
	})
}

func TestWithoutTheProbeAPullIteratorMayCrossVisits(t *testing.T) {
	p := New("pull", NoCPUProbe())
	defer p.Close()
	next, stop := iter.Pull(func(yield func(int) bool) {
		for i := 0; yield(i); {
			i++
		}
	})
	defer stop()
	// On a locked thread the runtime would end the test binary here.
	for start, want := time.Now(), 0; time.Since(start) < 2*calmPeriod; want++ {
		_ = p.Stage("a").Do(t.Context(), func(context.Context) error {
			if got, _ := next(); got != want {
				t.Fatalf("pulled %d, want %d", got, want)
			}
			return nil
		})
	}
}
