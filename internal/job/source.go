package job

import (
	"iter"
	"runtime"
	"time"
)

// This file is the half of a stream that draws its inputs.

const (
	// By default a stream's window is windowFactor times the jobs that the pool can use at once, so
	// that one slow item does not idle the rest. It stays between leastWindow and greatestWindow.
	windowFactor                = 8
	leastWindow, greatestWindow = 256, 1 << 16
)

// feed submits the inputs, as fast as they can start and the window allows.
func (s *stream[I, O]) feed(inputs iter.Seq2[I, error]) {
	returned := false
	defer func() {
		if value := recover(); value != nil {
			s.raise = func() { panic(value) }
		} else if !returned {
			s.raise = runtime.Goexit
		}
		s.mu.Lock()
		s.exhausted = true
		s.mu.Unlock()
		s.changed.Signal()
		close(s.fed)
	}()
	for in, err := range inputs {
		if !s.add(in, err) {
			break
		}
	}
	returned = true
}

// add takes one input or one error of the source, and waits until there is room for another.
// It reports whether to draw one.
func (s *stream[I, O]) add(in I, sourceErr error) bool {
	s.mu.Lock()
	if s.exhausted {
		s.mu.Unlock()
		return false
	}
	var it *item[I, O]
	if sourceErr != nil || s.open == nil || !s.open.share(in) {
		it = s.newItemLocked()
	}
	// The task is counted under the stream's lock, so that a stream that is ending waits for it.
	roomForNext := it == nil || sourceErr != nil || s.countTaskLocked()
	s.drawn++
	full := s.fullLocked()
	s.mu.Unlock()

	switch {
	case sourceErr != nil:
		s.open = nil // Later inputs must not be yielded before the error.
		it.finish(sourceErr)
	case it != nil && !s.start(it, in):
		return false
	}
	return (roomForNext || s.awaitIntake()) && (!full || s.awaitWindow())
}

func (s *stream[I, O]) newItemLocked() *item[I, O] {
	it := s.items.new()
	it.stream, it.index = s, s.drawn
	if s.Unordered {
		s.running++
	} else {
		s.appendLocked(it)
	}
	return it
}

// countTaskLocked adds a task to the stream's family, and reports whether there is room for another.
func (s *stream[I, O]) countTaskLocked() bool {
	tasks := s.tasks
	tasks.mu.Lock()
	defer tasks.mu.Unlock()
	tasks.addLocked(s.flow.entry.first)
	s.depth = int(min(tasks.intake.depth, greatestDepth))
	return s.Window > 0 || tasks.hasRoomLocked(tasks.added+1)
}

// start submits an item, and reports whether to go on.
func (s *stream[I, O]) start(it *item[I, O], in I) bool {
	e := s.flow.entry
	sub := submission{ctx: s.ctx, origin: it}
	if s.flow.stopsFirst() {
		t := s.newTask()
		t.item = it
		if err := s.flow.prepare(&t.task, &t.progress, in); err != nil {
			t.task.finish(err)
			return true
		}
		s.open = s.flow.sharerOf(&t.task)
		it.sharer, sub = s.open, t.submission()
	} else {
		it.in = in
	}
	err := s.tasks.submit(s.ctx, e, &sub)
	if err == nil {
		return true
	}
	// The error of an input that the pool would not take is the last one.
	s.mu.Lock()
	it.rejected, s.cutShort = true, publish(e.first.fail(err), it.index)
	s.mu.Unlock()
	sub.taskAt(e.first).finish(err)
	return false
}

// awaitIntake reports whether to draw another input, once it could soon start.
func (s *stream[I, O]) awaitIntake() bool {
	tasks := s.tasks
	tasks.mu.Lock()
	tasks.awaitRoomLocked(tasks.added+1, s.flow.entry.first, s.ctx.Done())
	tasks.mu.Unlock()
	if s.ctx.Err() != nil {
		s.noteInterrupted()
		return false
	}
	return true
}

// leastIntake returns the fewest unstarted tasks that keep a flow's first stage fed.
func (f *Flow[I, O]) leastIntake() int64 {
	tasks := 1
	if widths := f.entry.widths; len(widths) > 0 {
		tasks = widths[0]
	}
	if len(f.entry.stages) == 1 && f.claims == nil {
		tasks = min(tasks, 2*sharersPerVisit) // Its inputs share tasks.
	}
	// Inputs for leastDepth visits are allowed, so that one full visit can wait while the next is
	// gathered.
	return int64(leastDepth * tasks)
}

// awaitWindow reports whether to draw another input, once there is room for it.
func (s *stream[I, O]) awaitWindow() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.fullLocked() && !s.exhausted {
		s.pollWindowLocked()
		s.room.Wait()
	}
	return !s.exhausted
}

// pollWindowLocked wakes the source in a while, since a window that follows the
// pool's size can grow with no item ending. Items may be waiting for one another.
// It also makes up for a signal from an absent item, which is sent without the lock.
func (s *stream[I, O]) pollWindowLocked() {
	const period = 100 * time.Millisecond
	if s.Window == 0 && s.poll == nil && s.tasks.pending() > 0 {
		s.poll = time.AfterFunc(period, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.poll = nil
			s.room.Signal()
		})
	}
}

func (s *stream[I, O]) fullLocked() bool {
	inUse := s.drawn - s.yielded
	if s.Window > 0 {
		return inUse >= s.Window
	}
	absent := int(s.tasks.absent.Load())
	if absent > 0 && !s.isReadyLocked() {
		// The loop is waiting, perhaps for an item that the others are meant to pass.
		return inUse >= greatestWindow
	}
	const recheckEvery = 64 // inputs; a window that has shrunk is noticed no later
	if inUse >= s.window+absent || s.drawn%recheckEvery == 0 {
		s.window = s.defaultWindowLocked()
	}
	return inUse >= s.window+absent
}

func (s *stream[I, O]) defaultWindowLocked() int {
	e := s.flow.entry
	window := min(max(windowFactor*e.pool.Control.Breadth(), leastWindow), greatestWindow)
	if e.first.State.IsBrief() {
		// The intake holds enough inputs to keep the cores busy while the source is being woken. As
		// many results must fit too, to keep them busy while the loop is being woken.
		window = max(window, 2*s.depth)
	}
	for i, width := range e.widths {
		if width > 1 {
			// Twice what the stage's visits hold, so that each has a full one to follow it.
			visits := min(e.stages[i].State.Size(), greatestWindow/2/width) + 1
			window = max(window, 2*width*visits)
		}
	}
	return window
}
