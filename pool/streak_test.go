package pool

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A streakRig is a pool whose next jobs from Go will run as a streak, once begin
// is called. Streaks start at rates that a test cannot count on.
type streakRig struct {
	*Stage
	begin func()

	mu       sync.Mutex
	ran      []int
	streaked int
	reported []error
}

func inStreak(t *testing.T, test func(*testing.T, *streakRig)) {
	synctest.Test(t, func(t *testing.T) {
		r, free := new(streakRig), make(chan struct{})
		p := New("streak", OnError(func(err error) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.reported = append(r.reported, err)
		}))
		r.Stage, r.begin = p.Stage("a"), sync.OnceFunc(func() { close(free) })
		_ = r.Go(t.Context(), func(context.Context) error { <-free; return nil })
		time.Sleep(calmPeriod + time.Millisecond) // Past the first plan.
		p.mu.Lock()
		p.crew.brisk = true
		p.mu.Unlock()
		_ = r.Go(t.Context(), func(context.Context) error { return nil }) // Opens the inbox.

		test(t, r)
		r.begin()
		synctest.Wait()
		p.Close()
		if r.streaked == 0 {
			t.Error("no job ran in a streak")
		}
	})
}

// job notes that it ran, and then does the rest.
func (r *streakRig) job(i int, rest ...action) action {
	return func(ctx context.Context) error {
		r.pool.mu.Lock()
		streaking := r.pool.streak != nil
		r.pool.mu.Unlock()
		r.mu.Lock()
		if r.ran = append(r.ran, i); streaking {
			r.streaked++
		}
		r.mu.Unlock()
		for _, fn := range rest {
			return fn(ctx)
		}
		return nil
	}
}

func (r *streakRig) wantRan(t *testing.T, want ...int) {
	t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := slices.Sorted(slices.Values(r.ran)); !slices.Equal(got, want) {
		t.Errorf("jobs %v ran, want %v", got, want)
	}
}

func TestStreakRunsEachJobOnceAndInOrder(t *testing.T) {
	inStreak(t, func(t *testing.T, r *streakRig) {
		var want []int
		for i := range 3 * inboxSize {
			if want = append(want, i); i == inboxSize {
				time.AfterFunc(time.Microsecond, r.begin) // The submitter has to wait for room.
			}
			_ = r.Go(t.Context(), r.job(i))
		}
		r.pool.Close()
		if r.wantRan(t, want...); !slices.IsSorted(r.ran[:inboxSize]) {
			t.Error("the streak ran out of order")
		}
		if got := r.pool.Snapshot().Jobs.Succeeded; got != 3*inboxSize+2 {
			t.Errorf("%d jobs are counted", got)
		}
	})
}

func TestJobThatGoesWrongInAStreakIsReportedAndTheRestRun(t *testing.T) {
	for name, wrong := range map[string]action{
		"error":  func(context.Context) error { return errors.New("boom") },
		"panic":  func(context.Context) error { panic("boom") },
		"Goexit": func(context.Context) error { runtime.Goexit(); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			inStreak(t, func(t *testing.T, r *streakRig) {
				_ = r.Go(t.Context(), r.job(0, wrong))
				_ = r.Go(t.Context(), r.job(1))
				r.begin()
				r.wantRan(t, 0, 1)
				if len(r.reported) != 1 || r.pool.Snapshot().Stages[0].Busy != 0 {
					t.Errorf("reported %v, and left %+v", r.reported, r.pool.Snapshot().Stages[0])
				}
			})
		})
	}
}

func TestCancelledJobInAStreakNeverRuns(t *testing.T) {
	inStreak(t, func(t *testing.T, r *streakRig) {
		ctx, cancel := context.WithCancel(t.Context())
		_ = r.Go(t.Context(), r.job(0, func(context.Context) error { cancel(); return nil }))
		_ = r.Go(ctx, r.job(1))
		_ = r.Go(t.Context(), r.job(2))
		r.begin()
		if r.wantRan(t, 0, 2); len(r.reported) != 1 || !errors.Is(r.reported[0], ErrNotStarted) {
			t.Errorf("reported %v", r.reported)
		}
	})
}

func TestJobThatBlocksAStreakHoldsUpOthersOnlyBriefly(t *testing.T) {
	inStreak(t, func(t *testing.T, r *streakRig) {
		second := make(chan struct{})
		_ = r.Go(t.Context(), r.job(0, func(context.Context) error { <-second; return nil }))
		_ = r.Go(t.Context(), r.job(1, func(context.Context) error { close(second); return nil }))
		r.begin()
		time.Sleep(2 * calmPeriod)
		r.wantRan(t, 0, 1)
	})
}

func TestStreakStopsAtASubmittedJobAndLosesNothing(t *testing.T) {
	inStreak(t, func(t *testing.T, r *streakRig) {
		_ = r.Go(t.Context(), r.job(0))
		future, _ := Start(r.Stage, perform).Submit(t.Context(), r.job(1))
		_ = r.Go(t.Context(), r.job(2))
		r.begin()
		r.wantRan(t, 0, 1, 2)
		if _, err := future.Wait(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestStreakKeepsToMax(t *testing.T) {
	inStreak(t, func(t *testing.T, r *streakRig) {
		// It takes the stage's other workers, as callers of Do might.
		var taken int
		_ = r.Go(t.Context(), r.job(0, func(context.Context) error {
			for r.gate.tryEnter(0) {
				taken++
			}
			r.gate.take(1, busyMask)
			return nil
		}))
		_ = r.Go(t.Context(), r.job(1))
		r.begin()
		r.wantRan(t, 0)
		for range taken + 1 {
			r.gate.backOut(0)
		}
		r.pool.dispatch(r.Stage)
		r.wantRan(t, 0, 1)
	})
}

func TestSubmitterWaitingForAStreakCanGiveUp(t *testing.T) {
	inStreak(t, func(t *testing.T, r *streakRig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Microsecond)
		defer cancel()
		for i := range inboxSize {
			_ = r.Go(t.Context(), r.job(i))
		}
		if err := r.Go(ctx, r.job(-1)); !errors.Is(err, ErrNotStarted) {
			t.Errorf("error = %v", err)
		}
		r.begin()
	})
}

func TestStreaksRacingResizesAndCallersLoseNothing(t *testing.T) {
	const submitters, each, most = 3, 20_000, 8
	var runs [submitters * each]atomic.Int32
	var inside, failures atomic.Int64
	p := New("racing", OnError(func(error) { failures.Add(1) }))
	s := p.Stage("a", Max(most))
	work := func(context.Context) error {
		defer inside.Add(-1)
		if inside.Add(1) > most {
			t.Error("Max was passed")
		}
		return nil
	}

	var submitting sync.WaitGroup
	var submitted atomic.Int64
	for first := range submitters {
		submitting.Go(func() {
			for i := first; i < len(runs); i += submitters {
				submitted.Add(1)
				_ = s.Go(t.Context(), func(ctx context.Context) error {
					if runs[i].Add(1); i%1000 == 0 {
						runtime.Goexit()
					}
					return work(ctx)
				})
			}
		})
	}
	calls := uint64(0)
	for ; submitted.Load() < int64(len(runs)); calls++ {
		p.mu.Lock()
		p.crew.brisk = true
		p.unlock()
		_ = s.Resize(Fixed(1 + int(calls%most)))
		_ = s.Do(t.Context(), work)
		runtime.Gosched()
	}
	submitting.Wait()
	p.Close()

	for i := range runs {
		if n := runs[i].Load(); n != 1 {
			t.Fatalf("job %d ran %d times", i, n)
		}
	}
	const exits = uint64(len(runs) / 1000)
	if jobs := p.Snapshot().Jobs; jobs.Panicked != exits || jobs.Succeeded != uint64(len(runs))+calls-exits || uint64(failures.Load()) != exits {
		t.Errorf("counted %+v and reported %d, after %d calls", jobs, failures.Load(), calls)
	}
}
