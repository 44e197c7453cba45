package job

import (
	"context"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// StartBatch returns a flow that gives fn up to size inputs at a time, at the target.
func StartBatch[I, O any](at Target, size int, fn func(context.Context, []I) ([]O, error)) Flow[I, O] {
	s := at.Stage
	at.announce(context.Background())
	b := &batcher[I, O]{stage: s, destination: at.Destination, fn: fn, usual: firstUsual, entry: entry{pool: s.pool, class: s.Name}}
	b.Size, b.NewCarrier = size, b.newBatch
	if s.refused == nil {
		b.Stage = s.State.Stage
	}
	e := &entry{pool: s.pool, first: s, class: s.Name, stages: []*Stage{s}, widths: []int{size}, callers: &b.entry}
	return Flow[I, O]{entry: e, broken: s.refused, run: b.route}
}

// A short batch that has run for stallFactor times the usual time, and at least leastStall, no
// longer keeps the next from starting: one call that hangs must not stop all batches. firstUsual
// makes that wait one second until a batch has been timed.
const (
	stallFactor = 8
	leastStall  = 50 * time.Millisecond
	firstUsual  = time.Second / stallFactor
)

// A batcher is the inputs that wait for one batch function. It is guarded by the pool's lock.
type batcher[I, O any] struct {
	schedule.Batcher
	stage       *Stage
	destination *string
	fn          func(context.Context, []I) ([]O, error)
	entry       entry // of its batches, and of callers, who need no worker at the door

	usual time.Duration // the recent mean time of a batch
	stall *time.Timer   // set while inputs are held back
	round int           // counts the calls of passShortLocked
}

func (b *batcher[I, O]) route(sc *scope, in I) (out O, _ *rest[O], _ error) {
	m := &member[I, O]{batcher: b, in: in}
	if sc == nil || sc.waitsAsData() {
		m.rest = rest[O]{stop: m, run: m.result}
		return out, &m.rest, nil
	}
	if err := m.await(sc); err != nil {
		return out, nil, b.stage.fail(err)
	}
	return m.result(sc)
}

// balanceLocked follows any change in the inputs or the batches.
func (b *batcher[I, O]) balanceLocked() {
	p := b.stage.pool
	b.MostShort = max(1, b.stage.State.Bounds.Min)
	p.scheduler.Balance(&b.Batcher)
	if b.Len() > 0 {
		p.Control.HurryLocked(b.stage.State)
	}
	heldBack := b.Len() > 0 && b.Short >= b.MostShort
	switch {
	case !heldBack && b.stall != nil:
		b.stall.Stop()
		b.stall = nil
	case heldBack && b.stall == nil:
		var timer *time.Timer
		timer = time.AfterFunc(max(stallFactor*b.usual, leastStall), func() {
			p.Lock()
			defer p.Unlock()
			if b.stall == timer {
				b.passShortLocked()
			}
		})
		b.stall = timer
	}
}

// passShortLocked stops waiting for the short batches that are running.
func (b *batcher[I, O]) passShortLocked() {
	b.Short = 0
	b.round++
	b.balanceLocked()
}

// balanceForLocked is balanceLocked for a new input that the scope by is waiting for.
func (b *batcher[I, O]) balanceForLocked(by *scope) {
	for sc := range by.near {
		if sc.job.entry == &b.entry && sc.job.is(async) { // A batch is waiting for a later one.
			b.passShortLocked()
			return
		}
	}
	b.balanceLocked()
}

// A member is one input's place in a batch, and the obstacle of its wait until the batch begins.
type member[I, O any] struct {
	lined
	scarcity
	batcher *batcher[I, O]
	wait    *wait
	rest    rest[O]

	in   I
	more []I // further inputs that share the member's task
	answers[O]
	// fresh is set if the job had not started before its batch began, and forced if it had no place
	// at the door until then.
	fresh, forced bool
}

func (m *member[I, O]) result(*scope) (out O, _ *rest[O], _ error) {
	if err := m.errorOf(0); err != nil {
		return out, nil, m.batcher.stage.fail(err)
	}
	return m.results[0], nil, nil
}

func (m *member[I, O]) weight() int { return 1 + len(m.more) }

func (m *member[I, O]) queueLocked(t *task) { m.joinLocked(t.waitFor(m.batcher.stage), t.labels) }

func (m *member[I, O]) joinLocked(w *wait, labels *label.Set) {
	m.wait = w
	w.beginLocked(m)
	m.enterLocked(&m.batcher.Line, w, w.scope.job.identity(labels))
	m.batcher.balanceForLocked(w.scope)
	w.settleLocked()
}

// await blocks a caller until its batch has run.
func (m *member[I, O]) await(sc *scope) error {
	if sc.Err() != nil {
		return notStarted(sc)
	}
	p, labels := sc.pool(), label.From(sc)
	w := p.newWait(sc, m.batcher.stage)
	w.Admitted, w.Arrived = true, p.Now()
	w.SetBudget(timeLeft(sc), p.maxWaitFor(labels), 0)
	p.Lock()
	m.joinLocked(w, labels)
	p.Unlock()
	verdict := w.sleep(sc, 0, abandon)
	sc.noteQueued(max(0, p.Clock.Now()-w.Arrived)) // The batch's time is the stage's, not the job's.
	switch {
	case verdict == schedule.Granted:
		return nil
	case w.err != nil:
		return w.err
	}
	return notStarted(sc)
}

func (m *member[I, O]) admitLocked(w *wait, by *scope) {
	m.lined.admitLocked(w, by)
	m.batcher.balanceForLocked(by)
}

// endedLocked sees a verdict of Granted only when a worker was lent to break a deadlock. It then
// starts a batch on that worker.
func (m *member[I, O]) endedLocked(w *wait, verdict schedule.Verdict) bool {
	b, p := m.batcher, w.pool
	b.Weigh(&w.Waiter, -len(m.more))
	defer b.balanceLocked()
	if verdict == schedule.Granted {
		c := p.scheduler.Divert(&b.Batcher).Client.(*batch[I, O])
		c.takeLocked(m)
		p.workers.Add(c)
		return false
	}
	m.exitLocked(w, verdict)
	for range m.more {
		p.scheduler.Refuse(w.task.identity(w.task.labels), schedule.Abandoned)
	}
	return true
}

func (m *member[I, O]) share(in I) bool {
	b := m.batcher
	p, most := b.stage.pool, b.Size/sharersPerVisit
	p.mu.Lock()
	// A member does not straddle two batches.
	if !m.wait.Held() || m.weight() >= most || b.Len()%b.Size == 0 || p.scheduler.IsClosed() {
		p.mu.Unlock()
		return false
	}
	if m.more == nil {
		m.more = make([]I, 0, most-1)
	}
	m.more = append(m.more, in)
	b.Weigh(&m.wait.Waiter, 1)
	if b.Len()%b.Size != 0 {
		p.mu.Unlock() // The input completes no batch, so there is nothing to dispatch.
		return true
	}
	b.balanceLocked()
	p.Unlock()
	return true
}

func (m *member[I, O]) shared() int { return len(m.more) }

func (m *member[I, O]) resultOf(i int, taskErr error) (out O, _ error) {
	if m.errs != nil {
		taskErr = m.batcher.stage.fail(m.errs[1+i])
	}
	if taskErr != nil {
		return out, taskErr
	}
	return m.results[1+i], nil
}
