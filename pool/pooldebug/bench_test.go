package pooldebug

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// BenchmarkRefresh is what one open page costs its server every second.
func BenchmarkRefresh(b *testing.B) {
	for _, stages := range []int{4, 32} {
		b.Run(fmt.Sprint(stages, "-stages"), func(b *testing.B) {
			h := Handler(warmTandem(b, stages))
			for b.Loop() {
				if response := request(h, http.MethodGet, "/"); response.Code != http.StatusOK {
					b.Fatal(response.Body)
				}
			}
		})
	}
}

// warmTandem returns a pool that has run enough jobs through its stages to predict.
func warmTandem(b *testing.B, stages int) *pool.Pool {
	p := pool.New("tandem")
	b.Cleanup(p.Close)
	work := func(context.Context) error {
		for start := time.Now(); time.Since(start) < 20*time.Microsecond; {
			continue
		}
		return nil
	}
	job := func(ctx context.Context) error {
		for i := range stages {
			if err := p.Stage(fmt.Sprint("stage", i)).Do(ctx, work); err != nil {
				return err
			}
		}
		return nil
	}
	for range 100 {
		for range 50 {
			if err := p.Do(b.Context(), job); err != nil {
				b.Fatal(err)
			}
		}
		if _, err := p.Predict(1); err == nil {
			return p
		}
	}
	b.Fatal("the pool does not predict: ", p.Snapshot().Unpredictable)
	return nil
}
