package schedule

import (
	"testing"
	"time"

	"github.com/tandem-pool/tandem/internal/limiter"
)

// pacedLimiter returns a limiter that has found a quota of 20,000 calls a second, and the time by then.
func pacedLimiter(t *testing.T) (*limiter.Limiter, time.Duration) {
	t.Helper()
	const gap = 25 * time.Microsecond
	l, now := new(limiter.Limiter), time.Duration(0)
	for call := 0; l.Pace() == 0; call++ {
		if call > 10_000 {
			t.Fatal("the limiter set no pace")
		}
		ticket, outcome := l.Begin(limiter.Moment{Now: now}, limiter.Caller{Backlog: true}), limiter.Succeeded
		if call > 100 && call%2 == 0 {
			outcome = limiter.Refused
		}
		now += gap
		l.End(limiter.Moment{Now: now}, ticket, outcome, 0)
	}
	return l, now
}

func TestANewPaceBeginsWithoutABurst(t *testing.T) {
	l, now := pacedLimiter(t)
	var p Pacer
	starts := func() (n int) {
		for ; p.Next(Rate{}, l) <= now; n++ {
			p.Grant(Rate{}, l, now)
		}
		return n
	}
	if n := starts(); n != 1 {
		t.Errorf("%d calls started at once under a new pace, want 1", n)
	}
	now += time.Millisecond
	if n, due := starts(), l.Pace()/1000; float64(n) < due-1 {
		t.Errorf("%d calls started after a late timer, want %.0f", n, due)
	}
}
