package overhead

import (
	"context"
	"testing"

	"github.com/tandem-pool/tandem/pool"
)

// heldFlows are those whose inputs wait for a batch or for their key.
var heldFlows = []struct {
	name string
	flow func(*pool.Stage) pool.Flow[int, int]
}{
	{"batches", func(s *pool.Stage) pool.Flow[int, int] {
		return pool.StartBatch(s, 100, func(_ context.Context, items []int) ([]int, error) { return items, nil })
	}},
	{"one-key", func(s *pool.Stage) pool.Flow[int, int] {
		return pool.Keyed(pool.Start(s, pass), func(int) int { return 0 })
	}},
	{"keys", func(s *pool.Stage) pool.Flow[int, int] {
		return pool.Keyed(pool.Start(s, pass), func(item int) int { return item / 2 })
	}},
}

// BenchmarkInput streams items through one empty stage that is batched or keyed.
func BenchmarkInput(b *testing.B) {
	for _, held := range heldFlows {
		b.Run(held.name, func(b *testing.B) {
			b.ReportAllocs()
			p := pool.New(held.name)
			defer p.Close()
			drainInOrder(b, held.flow(p.Stage("only")).Map(context.Background(), upTo(b.N)), b.N)
		})
	}
}

// BenchmarkTenfoldInputs reports what ten times the queued jobs of a group, inputs
// or keys costs, as a multiple of the time and of the memory. The target is about ten.
func BenchmarkTenfoldInputs(b *testing.B) {
	const few = 3000
	ctx := context.Background()
	// queued has queue fill a stage whose one worker is taken, and then lets it drain.
	queued := func(queue func(b *testing.B, p *pool.Pool, s *pool.Stage, n int)) population {
		return func(b *testing.B, n int, atPeak func()) {
			p := pool.New("inputs", pool.QueueLimit(n)) // By default a group holds only a few jobs that cannot start.
			defer p.Close()
			stage := p.Stage("only", pool.Fixed(1))
			defer occupy(b, stage)()
			queue(b, p, stage, n)
			atPeak()
		}
	}
	b.Run("group", func(b *testing.B) {
		tenfold(b, few, queued(func(_ *testing.B, p *pool.Pool, s *pool.Stage, n int) {
			group := p.Group(ctx)
			for range n {
				group.Go(s, nothing)
			}
		}))
	})
	for _, held := range heldFlows {
		b.Run(held.name, func(b *testing.B) {
			tenfold(b, few, queued(func(b *testing.B, _ *pool.Pool, s *pool.Stage, n int) {
				flow := held.flow(s)
				for item := range n {
					_, err := flow.Submit(ctx, item)
					check(b, err)
				}
			}))
		})
	}
}
