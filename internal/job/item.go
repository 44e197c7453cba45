package job

import "sync/atomic"

// An item is one input of a stream, and then its result. It is apart from its task and small, since
// it passes from the source's core to a worker's, and then to the loop's.
type item[I, O any] struct {
	stream *stream[I, O]
	index  int
	in     I
	sharer sharer[I, O] // if later inputs may have joined it

	// These may be read once it is done.
	value    O
	err      error
	rejected bool

	state atomic.Uint32
	after *item[I, O] // guarded by stream.mu
}

// The bits of an item's state.
const (
	isDone    = 1 << iota
	isAwaited // the loop may be waiting for it
)

func (it *item[I, O]) taskOf(sub submission, _ *Stage, spent *task) *task {
	t, reused := reuseAs[*itemTask[I, O]](spent, it.stream.tasks, &sub)
	if !reused {
		t = it.stream.newTask()
	}
	var zero I
	t.item, t.progress.run, t.progress.in = it, it.stream.flow.run, it.in
	it.in = zero
	return &t.task
}

func (s *stream[I, O]) newTask() *itemTask[I, O] {
	t := new(itemTask[I, O])
	s.tasks.adopt(s.ctx, &t.task, s.flow.entry, t)
	return t
}

// finish publishes the item's result.
func (it *item[I, O]) finish(err error) {
	s := it.stream
	it.err = err
	wake := it.state.Or(isDone)&isAwaited != 0
	if !wake && !s.Unordered {
		return
	}
	s.mu.Lock() // The loop holds the lock from when it asks for an item until it waits.
	if s.Unordered {
		s.running--
		wake = s.first == nil
		s.appendLocked(it)
	}
	s.mu.Unlock()
	if wake {
		s.changed.Signal()
	}
}

// inputs returns how many inputs an item that is done stands for.
func (it *item[I, O]) inputs() int {
	if it.sharer == nil {
		return 1
	}
	return 1 + it.sharer.shared()
}

// yield reports whether the loop goes on after the item's results.
func (it *item[I, O]) yield(yield func(O, error) bool) bool {
	var zero O
	value, sharer, inputs := it.value, it.sharer, it.inputs()
	// The item's slab may live on, and must not keep its result or the later items alive.
	it.value, it.after, it.sharer = zero, nil, nil
	for i := 0; i < inputs && !it.rejected; i++ {
		err := it.err
		if i > 0 {
			value, err = sharer.resultOf(i-1, it.err)
		}
		if !isSkip(err) && !yield(value, publish(err, it.index+i)) {
			return false
		}
	}
	return true
}

// An itemTask is a job of a stream.
type itemTask[I, O any] struct {
	task
	progress progress[I, O]
	item     *item[I, O]
}

func (t *itemTask[I, O]) resume() (stop, error) { return t.progress.advance(&t.scope, &t.item.value) }

func (t *itemTask[I, O]) finish(err error) {
	it := t.item
	t.progress, t.item = progress[I, O]{}, nil
	it.finish(err)
}
