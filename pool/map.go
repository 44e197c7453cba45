package pool

import (
	"context"
	"errors"
	"iter"
	"runtime"
	"sync"
	"time"
)

const (
	// By default a Map's window is this multiple of the pool's limit on jobs in
	// flight, so that one slow item does not idle the rest, within these bounds.
	windowFactor                = 8
	leastWindow, greatestWindow = 256, 1 << 16
	maxWindow                   = 1 << 24

	// sourceGrace is how long a Map that is ending waits for a source that is
	// blocked, which nothing can interrupt.
	sourceGrace = 250 * time.Millisecond
)

// A MapOption configures [Flow.Map].
type MapOption struct {
	unordered bool
	window    int
}

// Unordered yields each result as soon as it is ready.
func Unordered() MapOption { return MapOption{unordered: true} }

// Window bounds the inputs that have been drawn but whose results have not been
// yielded, and so the memory that they hold. By default it follows the pool's
// size, from 256 to about 65,536, and holds at least two batches. It panics unless n is from 1 to 2²⁴.
func Window(n int) MapOption {
	require(n >= 1 && n <= maxWindow, "Window(%d): the window must be from 1 to %d", n, maxWindow)
	return MapOption{window: n}
}

// Map takes each input through the flow on pool goroutines, and yields one
// result or error for each, in input order. An input that fails does not stop
// the others; its error is a [*StageError] with its index. Map never sheds: it
// draws inputs only as fast as results are taken.
//
// If ctx ends or the pool closes, Map draws no more, and the last error that it
// yields says so. Breaking out of the loop cancels the jobs in progress. Either
// way, no function of the flow is running once the loop has returned.
//
// The source runs on a goroutine of its own, and its panic is raised again in
// the loop. One that is blocked when the loop ends is left behind after a moment
// and stops at its next value, so a source that can block should watch ctx.
func (f Flow[I, O]) Map(ctx context.Context, inputs iter.Seq[I], opts ...MapOption) iter.Seq2[O, error] {
	return func(yield func(O, error) bool) {
		var zero O
		if err := f.check(); err != nil {
			yield(zero, err)
			return
		}
		if inputs == nil {
			yield(zero, errors.New("pool: Map of a nil sequence"))
			return
		}
		m := &mapping[I, O]{flow: f, fed: make(chan struct{})}
		for _, o := range opts {
			m.unordered, m.window = m.unordered || o.unordered, max(m.window, o.window)
		}
		if scopeIn(ctx).holdsPlace(f.entry.pool) {
			m.family = new(family)
		}
		m.changed.L, m.room.L = &m.mu, &m.mu
		m.ctx, m.cancel = context.WithCancel(ctx)
		defer m.end(context.AfterFunc(ctx, m.interrupt))
		go m.feed(inputs)
		m.deliver(yield)
	}
}

// A mapping is one run of a Map.
type mapping[I, O any] struct {
	MapOption
	flow   Flow[I, O]
	ctx    context.Context
	cancel context.CancelFunc
	family *family       // if it runs within a job
	fed    chan struct{} // closed when the source has returned
	raise  func()        // repeats the source's panic or Goexit; set before fed is closed
	open   *rider[I, O]  // of the latest item, if the next input may join it; for the source alone

	mu      sync.Mutex
	changed sync.Cond // for the loop: there may be something to yield
	room    sync.Cond // for the source: the window has room
	// Items await the loop in input order or, if unordered, as they end.
	first, last *item[I, O]
	drawn       int
	yielded     int
	running     int
	poll        *time.Timer
	exhausted   bool  // no more items will be added
	cutShort    error // why, if the source may have had more
}

// An item is a job from Map.
type item[I, O any] struct {
	task
	progress progress[I, O]
	mapping  *mapping[I, O]
	index    int
	value    O
	rider    *rider[I, O] // if it may have companions

	// Guarded by mapping.mu.
	next           *item[I, O]
	err            error
	done, rejected bool
}

func (it *item[I, O]) resume() (*Stage, error) { return it.progress.advance(&it.task, &it.value) }

func (it *item[I, O]) seat() *seat { return it.progress.seat() }

func (it *item[I, O]) finish(err error) {
	if failure, ok := err.(*StageError); ok { //nolint:errorlint // The flow's own, made for this item.
		failure.Index = it.index
	}
	it.leaveFamily()
	m := it.mapping
	it.progress, it.mapping = progress[I, O]{}, nil
	m.mu.Lock()
	it.err, it.done = err, true
	m.running--
	if m.unordered {
		m.appendLocked(it)
	}
	wake := m.first == it || m.running == 0
	m.mu.Unlock()
	if wake {
		m.changed.Signal()
	}
}

func (m *mapping[I, O]) appendLocked(it *item[I, O]) {
	if m.first == nil {
		m.first = it
	} else {
		m.last.next = it
	}
	m.last = it
}

// feed submits the inputs, as the window allows.
func (m *mapping[I, O]) feed(inputs iter.Seq[I]) {
	returned := false
	defer func() {
		if value := recover(); value != nil {
			m.raise = func() { panic(value) }
		} else if !returned {
			m.raise = runtime.Goexit
		}
		m.mu.Lock()
		m.exhausted = true
		m.mu.Unlock()
		m.changed.Signal()
		close(m.fed)
	}()
	for in := range inputs {
		if !m.add(in) {
			break
		}
	}
	returned = true
}

// add submits one input, and waits until there is room for another. It reports
// whether to draw one.
func (m *mapping[I, O]) add(in I) bool {
	m.mu.Lock()
	if m.exhausted {
		m.mu.Unlock()
		return false
	}
	var it *item[I, O]
	if m.open == nil || !m.open.join(in) {
		it = &item[I, O]{progress: progress[I, O]{run: m.flow.run, in: in}, mapping: m, index: m.drawn}
		if m.running++; !m.unordered {
			m.appendLocked(it)
		}
	}
	m.drawn++
	full := m.fullLocked()
	m.mu.Unlock()

	if it != nil && !m.start(it) {
		return false
	}
	if full {
		m.mu.Lock()
		defer m.mu.Unlock()
		for m.fullLocked() && !m.exhausted {
			m.pollWindowLocked()
			m.room.Wait()
		}
		return !m.exhausted
	}
	return true
}

// start reports whether the pool still takes items.
func (m *mapping[I, O]) start(it *item[I, O]) bool {
	r, err := m.flow.prepare(&it.task, it, &it.progress)
	if err != nil {
		it.finish(err)
		return true
	}
	m.open = m.flow.companionable(&it.progress)
	it.rider = m.open
	it.family = m.family
	if err = it.submit(m.ctx, m.flow.entry, r, exceed); err != nil {
		m.reject(it, err)
	}
	return err == nil
}

// pollWindowLocked wakes the source in a while, since a window that follows the
// pool's size can grow with no item ending. Items may be waiting for one another.
func (m *mapping[I, O]) pollWindowLocked() {
	const period = 100 * time.Millisecond
	if m.window == 0 && m.poll == nil && m.running > 0 {
		m.poll = time.AfterFunc(period, func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.poll = nil
			m.room.Signal()
		})
	}
}

// reject makes the error of an input that the pool would not take the last one.
func (m *mapping[I, O]) reject(it *item[I, O], err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.running--
	it.done, it.rejected = true, true
	m.cutShort = &StageError{Stage: m.flow.entry.first.name, Index: it.index, Err: err}
}

func (m *mapping[I, O]) fullLocked() bool {
	window := m.window
	if window == 0 {
		window = min(max(windowFactor*m.flow.entry.pool.control.Breadth(), leastWindow), greatestWindow)
		// Twice what a stage's batches hold, so that each has a full one to follow it.
		for _, b := range m.flow.entry.batchers {
			window = max(window, 2*b.Size*(min(b.Stage.Size(), greatestWindow/2/b.Size)+1))
		}
	}
	return m.drawn-m.yielded >= window
}

// deliver yields results until there are no more or the loop breaks.
func (m *mapping[I, O]) deliver(yield func(O, error) bool) {
	taken := 0
	for {
		// Take every item that is ready at once, to lock less.
		m.mu.Lock()
		m.yielded += taken
		m.room.Signal()
		for (m.first == nil || !m.first.done) && (m.first != nil || m.running > 0 || !m.exhausted) {
			m.changed.Wait()
		}
		const batch = 64 // Small, so that the source is not kept waiting for room.
		it, cutShort := m.first, m.cutShort
		items := 0
		for taken = 0; m.first != nil && m.first.done && taken < batch; m.first = m.first.next {
			if items, taken = items+1, taken+1; m.first.rider != nil {
				taken += m.first.rider.companions
			}
		}
		m.mu.Unlock()

		if taken == 0 {
			if cutShort != nil {
				var zero O
				yield(zero, cutShort)
			}
			return
		}
		for range items {
			// A context that outlives the item is to keep neither its result nor those after it.
			var zero O
			value, next, rider := it.value, it.next, it.rider
			if it.value, it.next, it.rider = zero, nil, nil; !it.rejected && !yield(value, it.err) {
				return
			}
			if rider != nil && !rider.yieldCompanions(it.index, it.err, yield) {
				return
			}
			it = next
		}
	}
}

// interrupt stops the source and ends the queued items.
func (m *mapping[I, O]) interrupt() {
	m.cancel()
	m.mu.Lock()
	if !m.exhausted && m.cutShort == nil {
		m.cutShort = notStarted(m.ctx)
	}
	m.exhausted = true
	running := m.running
	m.mu.Unlock()
	m.room.Signal()
	m.changed.Signal()

	if running > 0 {
		m.flow.entry.pool.sweep()
	}
}

// end waits until nothing of the mapping is running.
func (m *mapping[I, O]) end(unwatch func() bool) {
	unwatch()
	m.interrupt()
	m.mu.Lock()
	for m.running > 0 {
		m.changed.Wait()
	}
	if m.poll != nil {
		m.poll.Stop()
	}
	m.mu.Unlock()

	grace := time.NewTimer(sourceGrace)
	defer grace.Stop()
	select {
	case <-m.fed:
		if m.raise != nil {
			m.raise()
		}
	case <-grace.C:
	}
}
