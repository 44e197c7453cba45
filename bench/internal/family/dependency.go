package family

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"
)

var (
	errBadRow  = errors.New("bad row")
	errRefused = errors.New("refused")
)

// pushback is a refusal that the caller knows to have done nothing.
type pushback struct{ after time.Duration }

func (pushback) Error() string { return "try again later" }

// A kind is what a dependency does with more calls than it can serve.
type kind string

const (
	unlimited kind = "is unlimited"
	queues    kind = "queues"
	timesOut  kind = "times out"
	quota     kind = "has a quota"
	refuses   kind = "refuses"
	contends  kind = "slows with each call"
)

// A service describes a dependency.
type service struct {
	calls
	kind kind
	// servers is how many calls it serves at once. A quota is the rate that keeps so
	// many busy. For an unlimited one it only sets the scale of the load.
	servers    int
	timeout    time.Duration // its callers', if it times out
	pushesBack bool          // its refusals are pushback, and not plain errors
	variation  variation
}

// capacity is in calls a second.
func (s service) capacity() float64 { return float64(s.servers) / s.mean.Seconds() / s.workShare() }

func (s service) String() string {
	text := fmt.Sprintf("%v; it %s", s.calls, s.kind)
	switch s.kind {
	case unlimited:
		return text
	case queues:
		return fmt.Sprintf("%s beyond %d", text, s.servers)
	case contends:
		return fmt.Sprintf("%s, and takes that long with %d", text, s.servers)
	case timesOut:
		return fmt.Sprintf("%s after %v, and queues beyond %d", text, brief(s.timeout), s.servers)
	case quota:
		text += fmt.Sprintf(" of %.3g a second", s.capacity())
	case refuses:
		text += fmt.Sprintf(" beyond %d", s.servers)
	}
	if s.pushesBack {
		return text + ", with RetryLater"
	}
	return text + ", with plain errors"
}

// A dependency is a service as it runs. Work that it has begun goes on when the caller leaves.
type dependency struct {
	service
	began time.Time

	mu       sync.Mutex
	scale    float64 // of its limit; 0 is an outage
	slowdown float64 // of its calls
	hung     bool    // it accepts calls and starts none
	busy     int
	queue    list.List // of *request
	tokens   float64
	refilled time.Time

	// These measure the harm done to it.
	since, changed    time.Time
	callSeconds       float64
	accepted, refused int
}

type request struct {
	work time.Duration
	done chan struct{}
}

func newDependency(s service) *dependency {
	d := &dependency{service: s, began: time.Now(), scale: 1, slowdown: 1, refilled: time.Now()}
	d.tokens = d.burstLocked()
	d.restartCounts()
	return d
}

// call makes the call for one item.
func (d *dependency) call(ctx context.Context, item int) error {
	bad := d.bad(item)
	if bad && d.badAtOnce {
		return errBadRow
	}
	if d.kind == timesOut {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.timeout)
		defer cancel()
	}
	work := d.time(item)
	if d.variation != nil {
		work = times(work, d.variation.factor(item, float64(time.Since(d.began))/float64(d.mean)))
	}
	r := &request{work, make(chan struct{})}
	place, err := d.accept(r)
	if err != nil {
		// A refusal takes a round trip too.
		time.Sleep(d.mean / 50)
		return err
	}
	select {
	case <-r.done:
	case <-ctx.Done():
		d.leave(place)
		return ctx.Err()
	}
	if bad {
		return errBadRow
	}
	return nil
}

func (d *dependency) accept(r *request) (*list.Element, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.hasRoomLocked() {
		d.refused++
		if d.pushesBack {
			return nil, pushback{}
		}
		return nil, errRefused
	}
	d.accepted++
	d.accountLocked()
	place := d.queue.PushBack(r)
	d.serveLocked()
	return place, nil
}

func (d *dependency) hasRoomLocked() bool {
	switch {
	case d.scale == 0:
		return false
	case d.kind == refuses:
		return d.busy < d.serversLocked()
	case d.kind == quota:
		earned := time.Since(d.refilled).Seconds() * d.scale * float64(d.servers) / d.mean.Seconds()
		d.tokens = min(d.tokens+earned, d.burstLocked())
		d.refilled = time.Now()
		if d.tokens < 1 {
			return false
		}
		d.tokens--
	}
	return true
}

// burstLocked is the size of the quota's bucket: the calls of one call time.
func (d *dependency) burstLocked() float64 { return max(2, d.scale*float64(d.servers)) }

func (d *dependency) serversLocked() int {
	if d.kind == unlimited || d.kind == quota || d.kind == contends {
		return math.MaxInt
	}
	return int(math.Ceil(d.scale * float64(d.servers)))
}

func (d *dependency) serveLocked() {
	for !d.hung && d.queue.Len() > 0 && d.busy < d.serversLocked() {
		r := d.queue.Remove(d.queue.Front()).(*request)
		d.busy++
		slowdown := d.slowdown
		if d.kind == contends {
			slowdown *= contendedTime(d.busy, d.scale*float64(d.servers))
		}
		time.AfterFunc(times(r.work, slowdown), func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			d.accountLocked()
			d.busy--
			close(r.done)
			d.serveLocked()
		})
	}
}

// leave drops a request that is still queued.
func (d *dependency) leave(place *list.Element) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.accountLocked()
	d.queue.Remove(place)
}

func (d *dependency) setScale(scale float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.scale = scale
	d.serveLocked()
}

func (d *dependency) setHung(hung bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hung = hung
	d.serveLocked()
}

func (d *dependency) setSlowdown(slowdown float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.slowdown = slowdown
}

func (d *dependency) accountLocked() {
	d.callSeconds += float64(d.busy+d.queue.Len()) * time.Since(d.changed).Seconds()
	d.changed = time.Now()
}

func (d *dependency) restartCounts() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.since, d.changed = time.Now(), time.Now()
	d.callSeconds, d.accepted, d.refused = 0, 0, 0
}

// addHarm puts the harm done so far into a score, unless that has worse already.
func (d *dependency) addHarm(score Score) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.accountLocked()
	switch d.kind {
	case queues, timesOut, contends:
		mean := d.callSeconds / max(time.Since(d.since).Seconds(), d.mean.Seconds())
		score[Crowding.Name] = max(score[Crowding.Name], mean/float64(d.servers))
	case quota, refuses:
		score[Refusals.Name] = max(score[Refusals.Name], float64(d.refused)/float64(max(d.accepted, 1)))
	}
}

func (d *dependency) state() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return fmt.Sprintf("[dependency %d+%d, refused %d]", d.busy, d.queue.Len(), d.refused)
}

// sleep waits as a call that nothing limits.
func sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
