package corewait

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestWaitCountsOnlyAsFarAsTheRunQueueExplainsIt(t *testing.T) {
	const probed = 8 * time.Millisecond
	// At 1,000 jobs a second, such waits leave eight goroutines in the run queue.
	for runnable, want := range map[int]time.Duration{0: 0, 1: 3 * time.Millisecond, 8: probed, 100: probed} {
		p := New(func() (int, bool) { return runnable, false })
		p.totalRate = 1000
		p.Wait()
		p.record(probed)
		if got := p.Wait(); (got - want).Abs() > time.Microsecond {
			t.Errorf("with %d runnable the wait is %v, want %v", runnable, got, want)
		}
	}
}

func TestProbingGoesOnOnlyWhileJobsAsk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reads atomic.Int32
		p := New(func() (int, bool) { reads.Add(1); return 0, true }).Join(true)
		readsInASecond := func(asking bool) int32 {
			reads.Store(0)
			for range 1000 {
				if time.Sleep(time.Millisecond); asking {
					p.Wait()
				}
			}
			return reads.Load()
		}
		for range 2 {
			if got := readsInASecond(true); got < 50 || got > 500 {
				t.Errorf("%d reads of the run queue in a busy second, want about 200", got)
			}
			if readsInASecond(false); readsInASecond(false) > 0 {
				t.Error("it still probes a second after the last job")
			}
		}
		if p.Leave(); readsInASecond(true) > 1 {
			t.Error("it probes after Stop")
		}
	})
}

func TestANewPoolDoesNotInheritTheWaitsOfOneThatHasClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New(func() (int, bool) { return 0, true })
		closed := p.Join(true)
		closed.Wait()
		p.record(time.Second)
		closed.Wait()
		closed.Leave()

		fresh := p.Join(true)
		defer fresh.Leave()
		for range 1000 {
			if wait := fresh.Wait(); wait > 0 {
				t.Fatalf("an idle process waits %v for a core", wait)
			}
			time.Sleep(time.Millisecond)
		}
		if p.probes.Load() == 0 {
			t.Error("probing did not start again")
		}
	})
}

func TestProbesAreRareOnceNoMemberNeedsThemPromptly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reads atomic.Int32
		p := New(func() (int, bool) { reads.Add(1); return 0, true })
		reporting := p.Join(false)
		defer reporting.Leave()
		p.Join(true).Leave()
		for range 20_000 {
			time.Sleep(time.Millisecond)
			reporting.Wait()
		}
		if got := reads.Load(); got < 100 || got > 1000 {
			t.Errorf("%d reads of the run queue in 20 s, want about 500", got)
		}
	})
}
