package overhead

import (
	"context"
	"fmt"
	"iter"
	"math"
	"testing"
	"time"

	"github.com/destel/rill"

	"github.com/tandem-pool/tandem/pool"
)

// A pipeline lists pages, fans out their items, drops every other one, and stores the rest in batches.
const pipelineItems, pageItems, batchItems = 1_000_000, 1000, 500

// A pipeline's list and store calls each take so long.
type pipeline time.Duration

func (p pipeline) list(page int) []int {
	time.Sleep(time.Duration(p))
	items := make([]int, pageItems)
	for i := range items {
		items[i] = page*pageItems + i
	}
	return items
}

func (p pipeline) store(items []int) []int {
	time.Sleep(time.Duration(p))
	return items
}

func isKept(item int) bool { return item%2 == 0 }

func (p pipeline) withRill(pages, calls int) iter.Seq2[int, error] {
	items := rill.OrderedFlatMap(rill.FromSeq(upTo(pages), nil), calls, func(page int) <-chan rill.Try[int] {
		return rill.FromSlice(p.list(page), nil)
	})
	// One goroutine is rill's best for a filter that does nothing.
	kept := rill.OrderedFilter(items, 1, func(item int) (bool, error) { return isKept(item), nil })
	stored := rill.OrderedMap(rill.Batch(kept, batchItems, -1), calls, func(items []int) ([]int, error) { return p.store(items), nil })
	return rill.ToSeq2(rill.Unbatch(stored))
}

func (p pipeline) withTandem(in *pool.Pool, pages int) iter.Seq2[int, error] {
	list := pool.Start(in.Stage("list"), func(_ context.Context, page int) ([]int, error) { return p.list(page), nil })
	filter := pool.Start(in.Stage("filter"), func(_ context.Context, item int) (int, error) {
		if !isKept(item) {
			return 0, pool.ErrSkip
		}
		return item, nil
	})
	store := pool.StartBatch(in.Stage("store"), batchItems, func(_ context.Context, items []int) ([]int, error) { return p.store(items), nil })
	ctx := context.Background()
	return store.Pipe(ctx, filter.Pipe(ctx, pool.Flatten(list.Map(ctx, upTo(pages)))))
}

// drainPipeline checks every result, and returns the time that they took. It calls atQuarter, if not
// nil, at a quarter and at three quarters of them.
func drainPipeline(b *testing.B, results iter.Seq2[int, error], atQuarter func(percent int)) float64 {
	start, next := time.Now(), 0
	for item, err := range results {
		if err != nil || item != next {
			b.Fatalf("got %d, %v; want %d", item, err, next)
		}
		next += 2
		if atQuarter != nil && next%(pipelineItems/2) == pipelineItems/4 {
			atQuarter(100 * next / pipelineItems)
		}
	}
	if next != pipelineItems {
		b.Fatalf("the results stopped at %d", next)
	}
	return float64(time.Since(start))
}

// BenchmarkPipeline has a target of rill's time at most. The contestants take turns, since the machine
// drifts, and the median round counts. Each round is against the best of rill's sizes.
func BenchmarkPipeline(b *testing.B) {
	const pages = pipelineItems / pageItems
	// rill needs about a dozen calls at once to keep up when they take 5 ms.
	for p, sizes := range map[pipeline][]int{0: {2, 16, 64}, pipeline(5 * time.Millisecond): {16, 64}} {
		b.Run(fmt.Sprint("calls-of-", time.Duration(p)), func(b *testing.B) {
			withTandem := func(atQuarter func(int), opts ...pool.Option) float64 {
				in := pool.New("pipeline", opts...)
				defer in.Close()
				return drainPipeline(b, p.withTandem(in, pages), atQuarter)
			}
			var theirs, ratios, reusing []float64
			rounds(b, func() {
				peer := math.Inf(1)
				for _, calls := range sizes {
					peer = min(peer, drainPipeline(b, p.withRill(pages, calls), nil))
				}
				theirs = append(theirs, peer/pipelineItems)
				ratios = append(ratios, withTandem(nil)/peer)
				reusing = append(reusing, withTandem(nil, pool.ReuseGoroutines())/peer)
			})
			b.ReportMetric(median(theirs), "rill-ns/item")
			b.ReportMetric(median(ratios), "x-rill")
			b.ReportMetric(median(reusing), "reusing-x-rill")
			withTandem(func(percent int) { b.ReportMetric(liveBytes()/(1<<20), fmt.Sprintf("MiB-at-%d%%", percent)) })
		})
	}
}
