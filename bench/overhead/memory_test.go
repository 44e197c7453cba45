package overhead

import (
	"context"
	"runtime"
	"testing"

	"github.com/tandem-pool/tandem/pool"
)

// occupy holds a worker of the stage until release is called.
func occupy(b *testing.B, stage *pool.Stage) (release func()) {
	inside, gate := make(chan struct{}), make(chan struct{})
	check(b, stage.Go(context.Background(), func(context.Context) error {
		close(inside)
		<-gate
		return nil
	}))
	<-inside
	return func() { close(gate) }
}

// BenchmarkQueuedJob reports what an asynchronous job holds while it waits.
// The target is under 200 bytes and no goroutine.
func BenchmarkQueuedJob(b *testing.B) {
	const queued = 50_000
	ctx := context.Background()
	measure := func(b *testing.B, submitter func(*pool.Stage) func() error) {
		for b.Loop() {
			p := pool.New("queued", pool.QueueLimit(queued+1))
			stage := p.Stage("only", pool.Fixed(1))
			submit, release := submitter(stage), occupy(b, stage)
			bytes, goroutines := liveBytes(), runtime.NumGoroutine()
			for range queued {
				check(b, submit())
			}
			b.ReportMetric((liveBytes()-bytes)/queued, "B/queued")
			b.ReportMetric(float64(runtime.NumGoroutine()-goroutines)/queued, "goroutines/queued")
			release()
			p.Close()
		}
		b.ReportMetric(0, "ns/op")
	}
	b.Run("Go", func(b *testing.B) {
		measure(b, func(stage *pool.Stage) func() error {
			return func() error { return stage.Go(ctx, nothing) }
		})
	})
	b.Run("Submit", func(b *testing.B) {
		measure(b, func(stage *pool.Stage) func() error {
			flow := pool.Start(stage, pass)
			return func() error {
				_, err := flow.Submit(ctx, 1)
				return err
			}
		})
	})
}

// BenchmarkLongMap reports the live memory of a Map over ten million items at
// its peak in each half. The two should be alike.
func BenchmarkLongMap(b *testing.B) {
	const items, sampleEvery = 10_000_000, 250_000
	for b.Loop() {
		before := liveBytes()
		p := pool.New("long")
		var peak [2]float64
		for item, err := range chain(p, stages, pass).Map(context.Background(), upTo(items)) {
			check(b, err)
			if item%sampleEvery == 0 {
				half := item / (items / 2)
				peak[half] = max(peak[half], liveBytes()-before)
			}
		}
		p.Close()
		b.ReportMetric(peak[0]/1024, "KiB-first-half")
		b.ReportMetric(peak[1]/1024, "KiB-second-half")
	}
}
