package overhead

import (
	"context"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tandem-pool/tandem/pool"
)

// BenchmarkTenfold reports what ten times the waiters, stages or pools costs,
// as a multiple of the time and of the memory. The target is ten at most.
// Waiters on a semaphore show how much of that is the runtime's own.
func BenchmarkTenfold(b *testing.B) {
	b.Run("semaphore-waiters", func(b *testing.B) { tenfold(b, 1000, semaphoreWaiters) })
	b.Run("waiters", func(b *testing.B) { tenfold(b, 1000, manyWaiters) })
	b.Run("stages", func(b *testing.B) { tenfold(b, 20, manyStages) })
	b.Run("pools", func(b *testing.B) { tenfold(b, 100, manyPools) })
}

// A population makes n of something, calls atPeak, and takes them down.
type population func(b *testing.B, n int, atPeak func())

func tenfold(b *testing.B, n int, populate population) {
	// The few fit in the heap that Go never collects, so only the many would pay.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	cost := func(n int) (took time.Duration, bytes float64) {
		before, start := liveBytes(), time.Now()
		populate(b, n, func() {
			took = time.Since(start)
			bytes = liveBytes() - before
			start = time.Now()
		})
		return took + time.Since(start), bytes
	}
	var times, memories []float64
	rounds(b, func() {
		fewTime, fewBytes := cost(n)
		manyTime, manyBytes := cost(10 * n)
		times = append(times, float64(manyTime)/float64(fewTime))
		memories = append(memories, manyBytes/fewBytes)
	})
	b.ReportMetric(median(times), "x-time")
	b.ReportMetric(median(memories), "x-memory")
}

// crowd starts n goroutines that each call wait, and returns as they block.
func crowd(b *testing.B, n int, wait func() error) *sync.WaitGroup {
	var started, ended sync.WaitGroup
	started.Add(n)
	for range n {
		ended.Go(func() {
			started.Done()
			if err := wait(); err != nil {
				b.Error(err)
			}
		})
	}
	started.Wait()
	runtime.Gosched()
	return &ended
}

func semaphoreWaiters(b *testing.B, n int, atPeak func()) {
	ctx, only := context.Background(), semaphore.NewWeighted(1)
	check(b, only.Acquire(ctx, 1))
	waiters := crowd(b, n, func() error {
		defer only.Release(1)
		return only.Acquire(ctx, 1)
	})
	atPeak()
	only.Release(1)
	waiters.Wait()
}

func manyWaiters(b *testing.B, n int, atPeak func()) {
	p := pool.New("waiters", pool.QueueLimit(n+1))
	defer p.Close()
	stage := p.Stage("only", pool.Fixed(1))
	release := occupy(b, stage)
	waiters := crowd(b, n, func() error { return stage.Do(context.Background(), nothing) })
	atPeak()
	release()
	waiters.Wait()
}

// jobsEach is enough use for a stage or a pool to have allocated what it needs.
const jobsEach = 100

func manyStages(b *testing.B, n int, atPeak func()) {
	p := pool.New("stages")
	defer p.Close()
	flow := chain(p, n, pass)
	for range jobsEach {
		_, err := flow.Do(context.Background(), 1)
		check(b, err)
	}
	atPeak()
}

func manyPools(b *testing.B, n int, atPeak func()) {
	pools := make([]*pool.Pool, n)
	for i := range pools {
		pools[i] = pool.New(strconv.Itoa(i))
		stage := pools[i].Stage("only")
		for range jobsEach {
			check(b, stage.Do(context.Background(), nothing))
		}
	}
	atPeak()
	for _, p := range pools {
		p.Close()
	}
}
