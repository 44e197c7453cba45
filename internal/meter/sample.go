package meter

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

// A sampler picks one event in 2^shift, at random so that no pattern in the work
// can hide from it.
type sampler struct {
	shift   atomic.Uint32
	pause   time.Duration // without events, since the shift last fell
	picked  atomic.Uint32 // since it was last tuned
	allowed atomic.Uint32 // samples in a window as long as the last
}

const (
	greatestShift = 20
	// A surge is more samples between two control steps than the budget allows, and at least
	// leastSurge. The sampling probability then halves with each surgeStep samples. A flood of brief
	// jobs would otherwise all be measured until the next step, and the measuring would delay that step.
	leastSurge, surgeStep = 256, 16
)

// draw returns how many events this one stands for, or 0 if it is not picked.
func (s *sampler) draw(host Host) (weight uint32) {
	weight = 1 << s.shift.Load()
	if weight > 1 && host.Random()&(weight-1) != 0 {
		return 0
	}
	if n := s.picked.Add(1); n >= max(leastSurge, s.allowed.Load()) && n%surgeStep == 0 && weight < 1<<greatestShift {
		s.shift.Add(1)
	}
	return weight
}

// tune keeps the samples at or below budget a second, given events in a window.
func (s *sampler) tune(events int, window time.Duration, budget float64) {
	const slack = 8 // Extra samples allowed per window, since a few events in a brief window show no rate.
	// The shift falls by one in each window with events. Without events it falls only once
	// in each halvingTime, since a pause says little about the rate that follows.
	const halvingTime = 50 * time.Millisecond
	s.picked.Store(0)
	s.allowed.Store(uint32(min(budget*max(0, window.Seconds()), bufferedSamples)))
	s.pause += max(0, window)
	fall := int(s.pause/halvingTime) + min(1, events)
	if fall > 0 {
		s.pause = 0
	}
	excess := uint(float64(events) / (budget*window.Seconds() + slack))
	shift := min(max(bits.Len(excess), int(s.shift.Load())-fall), greatestShift)
	if uint32(shift) != s.shift.Load() {
		s.shift.Store(uint32(shift))
	}
}

// bufferedSamples bounds the samples between two control steps.
const bufferedSamples = 1024

// A buffer holds samples until the next control step.
type buffer[T any] struct {
	mu             sync.Mutex
	filling, spare []T
}

func (b *buffer[T]) add(sample T) {
	b.mu.Lock()
	if len(b.filling) < bufferedSamples {
		b.filling = append(b.filling, sample)
	}
	b.mu.Unlock()
}

// take returns the samples, which are valid until it is next called.
func (b *buffer[T]) take() []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.filling, b.spare = b.spare[:0], b.filling
	return b.spare
}
