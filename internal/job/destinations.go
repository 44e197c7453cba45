package job

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
)

const (
	// keptDestinations is how many idle destinations of a stage keep what their limiters have
	// learnt.
	keptDestinations = 1024

	// A destination is silent once no call to it has ended for silentCalls of the stage's call
	// times, and at least leastSilence. Until the call time is known, unknownSilence applies
	// instead.
	silentCalls                  = 8
	leastSilence, unknownSilence = 100 * time.Millisecond, time.Second
	// While no destination answers, each further one must wait silenceGrowth times as long as the
	// last to be found silent. They may all be slow for one reason, such as a shared link, and more
	// calls would then do harm.
	silenceGrowth = 4

	// stallReviewPeriod is how often the limiters of destinations with waiting calls are told the time.
	stallReviewPeriod = time.Second
)

// destinations is a stage's table of destinations. All but its atomic fields are guarded by the
// pool's lock.
type destinations struct {
	stage *Stage
	// sole is the one destination to which an integration has sent every call so far. The stage's
	// own limiter serves it. apart is set once each destination needs a limiter of its own.
	sole  atomic.Pointer[string]
	apart atomic.Bool
	// careful is set once a destination has limits or has refused. Until then, calls too
	// brief to reach any dependency are spared the lock.
	careful atomic.Bool

	limits Limits
	byName map[string]*destination
	// Each destination is in one of these four lists. busy is in the order that they last ended a
	// call. A binding destination is idle, but must be remembered for its pause or its rate.
	busy, silent, idle, binding list[*destination]
	waiting                     list[*destination] // those with a line

	latest *destination // the last destination called; streak counts its calls in a row
	streak int

	// silences counts the destinations found silent since a call last succeeded, and lastSilence is
	// when the latest was.
	silences    int
	lastSilence time.Duration
	lastReview  time.Duration
}

func (t *destinations) announce(name string, routed bool) {
	if routed && !t.careful.Load() {
		sole := t.sole.Load()
		if sole == nil && t.sole.CompareAndSwap(nil, new(name)) || *t.sole.Load() == name {
			return
		}
	}
	s, p := t.stage, t.stage.pool
	now := p.Now()
	p.Lock()
	defer p.Unlock()
	sole := t.sole.Load()
	if t.apart.Swap(true) || sole == nil {
		return
	}
	// The stage's limiter has learnt only from the sole destination. Its state moves there, so that
	// it holds up no other destination.
	d := t.getLocked(*sole)
	d.limiter, d.calls, d.proven = s.State.Limiter.Fork(), 2, true
	s.State.MoveQuotaTo(&d.pacer)
	t.careful.Store(true)
	t.fileLocked(d, now)
	p.scheduler.Relearn(s.State.Stage)
}

func (t *destinations) setLimitsLocked(each Limits) {
	if each == t.limits {
		return
	}
	t.limits = each
	t.careful.Store(true)
	for d := range t.waiting.all {
		d.serveLocked()
	}
}

func (t *destinations) getLocked(name string) *destination {
	if len(name) > label.MaxNameBytes {
		digest := sha256.Sum256([]byte(name))
		name = name[:label.MaxNameBytes] + string(digest[:])
	}
	d := t.byName[name]
	if d != nil {
		return d
	}
	if t.byName == nil {
		t.byName = map[string]*destination{}
	}
	d = &destination{table: t, name: strings.Clone(name)}
	t.byName[d.name] = d
	return d
}

// noteCallLocked counts the calls in a row that go to one destination.
func (t *destinations) noteCallLocked(d *destination) {
	if d != t.latest {
		t.latest, t.streak = d, 0
	}
	t.streak++
}

// fileLocked puts a destination that has just been heard from at the end of its list.
func (t *destinations) fileLocked(d *destination, now time.Duration) {
	d.link.remove()
	d.heard = now
	if d.held.Load() > 0 || d.line != nil {
		t.busy.push(&d.link, d)
		return
	}
	if d.calls == 1 && !d.limiter.IsRefused() {
		d.limiter = nil // Most of a crawl's destinations are never called again.
	}
	t.idle.push(&d.link, d)
	// Two binding destinations are checked for each one that may be added, so that the list shrinks
	// once they stop binding.
	for range min(2, t.binding.len) {
		t.retireLocked(t.binding.first.item, now)
	}
	if t.idle.len > keptDestinations {
		t.retireLocked(t.idle.first.item, now)
	}
}

// retireLocked forgets an idle destination, or moves it to binding if its pause, rate or quota
// still applies.
func (t *destinations) retireLocked(d *destination, now time.Duration) {
	d.link.remove()
	if d.limiter != nil && d.limiter.PausedUntil() <= now {
		d.limiter = nil
	}
	if d.limiter == nil && d.pacer.Until(t.limits.Rate) <= now {
		delete(t.byName, d.name)
		return
	}
	t.binding.push(&d.link, d)
}

// reviewLocked is called at each control step.
func (t *destinations) reviewLocked(now time.Duration) {
	patience := unknownSilence
	if callTime := t.stage.State.Limiter.CallTime(); callTime > 0 {
		patience = max(leastSilence, silentCalls*callTime)
	}
	othersAnswer := t.silences == 0 && t.stage.State.Limiter.CallTime() > 0
	for d := range t.busy.all {
		if now-d.heard < patience || !othersAnswer && !t.isSilenceDue(now, patience) {
			break
		}
		d.link.remove()
		t.silent.push(&d.link, d)
		if d.running.len > 0 {
			d.setAsideCallsLocked()
			t.silences, t.lastSilence = t.silencesAfter(othersAnswer), now
		}
	}

	if now-t.lastReview < stallReviewPeriod {
		return
	}
	t.lastReview = now
	for d := range t.waiting.all {
		widened := d.running.len > 0 && d.limiter.WidenIfStalled(now)
		d.proven = d.proven || widened
		if d.limiter.Age(now) || widened {
			d.serveLocked()
		}
	}
}

func (t *destinations) silencesAfter(othersAnswer bool) int {
	if othersAnswer {
		return 1
	}
	return t.silences + 1
}

func (t *destinations) isSilenceDue(now, patience time.Duration) bool {
	for i := 0; i < t.silences && patience <= now-t.lastSilence; i++ {
		patience *= silenceGrowth
	}
	return t.silences == 0 || patience <= now-t.lastSilence
}

// A HeldBack is a destination whose calls are waiting.
type HeldBack struct {
	Name, Reason string
	Busy, Queued int
}

// HeldBackLocked returns the destinations with the most calls waiting.
func (s *Stage) HeldBackLocked(most int) []HeldBack {
	waiting := slices.Collect(s.destinations.waiting.all)
	slices.SortStableFunc(waiting, func(a, b *destination) int { return cmp.Compare(b.line.Len(), a.line.Len()) })
	var held []HeldBack
	for _, d := range waiting[:min(most, len(waiting))] {
		held = append(held, HeldBack{label.ClassName(d.name), d.reasonLocked(), int(d.held.Load()), d.line.Len()})
	}
	return held
}
