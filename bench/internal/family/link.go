package family

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"
)

// A link takes every download at once, and shares its speed evenly among them.
type link struct {
	service

	mu        sync.Mutex
	downloads []*download
	advanced  time.Time
	next      *time.Timer

	began       time.Time
	callSeconds float64
}

type download struct {
	left float64 // seconds, at full speed
	done chan struct{}
}

func newLink(s service) *link {
	l := &link{service: s, advanced: time.Now(), began: time.Now()}
	l.next = time.AfterFunc(math.MaxInt64, func() { l.change(func() {}) })
	l.next.Stop()
	return l
}

func (l *link) call(ctx context.Context, item int) error {
	bad := l.bad(item)
	if bad && l.badAtOnce {
		return errBadRow
	}
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	d := &download{l.time(item).Seconds(), make(chan struct{})}
	l.change(func() { l.downloads = append(l.downloads, d) })
	select {
	case <-d.done:
	case <-ctx.Done():
		l.change(func() { d.left = 0 })
		return ctx.Err()
	}
	if bad {
		return errBadRow
	}
	return nil
}

// change brings the downloads up to date, applies a change, and sets the timer for the next to end.
func (l *link) change(apply func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	elapsed := time.Since(l.advanced).Seconds()
	l.advanced = time.Now()
	l.callSeconds += elapsed * float64(len(l.downloads))
	for _, d := range l.downloads {
		d.left -= elapsed * l.speedLocked()
	}
	apply()

	const nothing = 1e-6 // Rounding may leave so much.
	soonest := math.Inf(1)
	l.downloads = slices.DeleteFunc(l.downloads, func(d *download) bool {
		if d.left < nothing {
			close(d.done)
			return true
		}
		soonest = min(soonest, d.left)
		return false
	})
	l.next.Stop()
	if len(l.downloads) > 0 {
		l.next.Reset(times(time.Second, soonest/l.speedLocked()))
	}
}

func (l *link) speedLocked() float64 { return min(1, float64(l.servers)/float64(len(l.downloads))) }

func (l *link) addHarm(score Score) {
	l.mu.Lock()
	defer l.mu.Unlock()
	score[Crowding.Name] = l.callSeconds / time.Since(l.began).Seconds() / float64(l.servers)
}

func (l *link) state() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return fmt.Sprintf("[link %d]", len(l.downloads))
}
