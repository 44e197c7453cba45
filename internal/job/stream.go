package job

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"
)

// sourceGrace is how long a stream that is ending waits for a source that is
// blocked, which nothing can interrupt.
const sourceGrace = 250 * time.Millisecond

// StreamOptions is how a stream yields. A Window of 0 is the default.
type StreamOptions struct {
	Unordered bool
	Window    int
}

// Stream takes each input through the flow on pool goroutines, and yields its result.
// An error of the source is yielded in place of a result.
func (f Flow[I, O]) Stream(ctx context.Context, inputs iter.Seq2[I, error], options StreamOptions, yield func(O, error) bool) {
	var zero O
	if err := f.check(); err != nil {
		yield(zero, err)
		return
	}
	if inputs == nil {
		yield(zero, errors.New("pool: Map of a nil sequence"))
		return
	}
	s := &stream[I, O]{StreamOptions: options, flow: f, fed: make(chan struct{})}
	s.tasks = new(family)
	s.tasks.init(ctx, f.entry.pool)
	s.tasks.intake.atLeast(f.leastIntake())
	s.tasks.onAbsent = s.room.Signal
	s.changed.L, s.room.L = &s.mu, &s.mu
	s.ctx, s.cancel = context.WithCancel(ctx)
	defer s.end(context.AfterFunc(ctx, s.interrupt))
	go s.feed(inputs)
	s.deliver(yield)
}

// A stream is one run of a flow over a sequence.
type stream[I, O any] struct {
	StreamOptions
	flow   Flow[I, O]
	ctx    context.Context
	cancel context.CancelFunc
	tasks  *family
	fed    chan struct{} // closed when the source has returned
	raise  func()        // repeats the source's panic or Goexit; set before fed is closed

	_ [cacheLine / 2]byte // Every task reads the fields above, and the source writes those below.

	// These two are for the source alone.
	open  sharer[I, O] // of the latest item, if the next input may join it
	items slab[item[I, O]]

	mu      sync.Mutex
	changed sync.Cond // for the loop: there may be something to yield
	room    sync.Cond // for the source: the window has room
	// Items await the loop in input order or, if unordered, as they end.
	first, last *item[I, O]
	drawn       int
	yielded     int
	window      int // the default, as last worked out
	depth       int // of the tasks' intake
	running     int // if unordered, the items that are not done
	poll        *time.Timer
	exhausted   bool  // no more items will be added
	cutShort    error // why, if the source may have had more
}

func (s *stream[I, O]) appendLocked(it *item[I, O]) {
	if s.first == nil {
		s.first = it
		it.state.Or(isAwaited)
	} else {
		s.last.after = it
	}
	s.last = it
}

// deliver yields results until there are no more or the loop breaks.
func (s *stream[I, O]) deliver(yield func(O, error) bool) {
	for inputs := 0; ; {
		var it *item[I, O]
		var items int
		it, items, inputs = s.takeReady(inputs)
		if items == 0 {
			break
		}
		for range items {
			after := it.after
			if !it.yield(yield) {
				return
			}
			it = after
		}
	}
	s.mu.Lock()
	cutShort := s.cutShort
	s.mu.Unlock()
	if cutShort != nil {
		var zero O
		yield(zero, cutShort)
	}
}

// takeReady waits for items that are ready to yield. yielded is the inputs yielded since the last
// call. It takes many items at once, to lock less, and none if the stream is over.
func (s *stream[I, O]) takeReady(yielded int) (first *item[I, O], items, inputs int) {
	const most = 64 // Few, so that the source is not kept waiting for room.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.yielded += yielded
	s.room.Signal()
	for !s.askForFirstLocked() && !s.isOverLocked() {
		s.changed.Wait()
	}
	for first = s.first; s.isReadyLocked() && inputs < most; s.first = s.first.after {
		items++
		inputs += s.first.inputs()
	}
	return first, items, inputs
}

// askForFirstLocked reports whether the first item is done. If it is not, it will wake the loop.
func (s *stream[I, O]) askForFirstLocked() bool {
	return s.first != nil && s.first.state.Or(isAwaited)&isDone != 0
}

func (s *stream[I, O]) isReadyLocked() bool {
	return s.first != nil && s.first.state.Load()&isDone != 0
}
func (s *stream[I, O]) isOverLocked() bool { return s.first == nil && s.running == 0 && s.exhausted }

// interrupt stops the source and ends the queued items.
func (s *stream[I, O]) interrupt() {
	s.cancel()
	s.noteInterrupted()
	s.room.Signal()
	s.changed.Signal()
	s.tasks.dropQueued()
}

// noteInterrupted is called once the stream's context has ended, before the source is taken to be complete.
func (s *stream[I, O]) noteInterrupted() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.exhausted && s.cutShort == nil {
		s.cutShort = notStarted(s.ctx)
	}
	s.exhausted = true
}

// end waits until nothing of the stream is running.
func (s *stream[I, O]) end(unwatch func() bool) {
	unwatch()
	s.interrupt()
	s.tasks.mu.Lock()
	s.tasks.awaitIdleLocked()
	s.tasks.mu.Unlock()
	s.mu.Lock()
	if s.poll != nil {
		s.poll.Stop()
	}
	s.mu.Unlock()

	grace := time.NewTimer(sourceGrace)
	defer grace.Stop()
	select {
	case <-s.fed:
		if s.raise != nil {
			s.raise()
		}
	case <-grace.C:
	}
}
