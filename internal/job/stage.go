package job

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/worker"
)

// An Action is the function that Do and Go take.
type Action = func(context.Context) error

// A Stage is one kind of work in a pool.
type Stage struct {
	Name  string
	State *control.Stage
	// Retries is guarded by the pool's lock.
	Retries uint64

	pool  *Pool
	entry entry
	// refused is set on a stage that is not part of its pool, and fails all its work.
	refused    error
	skipped    stageFailure // stands for every ErrSkip, so that skipping an input allocates nothing
	queue      worker.Queue[kind, submission]
	submitters atomic.Int32 // that may be blocked on a full queue
	fanOuts    atomic.Int32 // requests that have started tasks here, up to a bound
	holders    stageHolders

	// These are guarded by the pool's lock.
	attempts     int // or 0 for the default
	destinations destinations
}

// An entry is one way into a pool: its Do, a stage or a flow.
type entry struct {
	pool  *Pool
	first *Stage // nil if not known at the door
	class string // of the jobs whose context names none

	stages []*Stage // of a flow
	// widths has, for each of those, how many jobs share one of its visits.
	widths []int
	// callers, if not nil, is the entry that Do uses in place of this one. It is set for a flow
	// that begins with a batch, whose callers need no worker to start.
	callers *entry
}

// isPilingUp reports whether jobs wait for a later stage of the flow, with no limit at the door to bound their number.
func (e *entry) isPilingUp() bool {
	if len(e.stages) < 2 || e.pool.scheduler.Door.Size() < gate.Unlimited {
		return false
	}
	return slices.ContainsFunc(e.stages[1:], func(s *Stage) bool { return s.State.IsContended() })
}

// RefusedStage returns a stage whose every call fails with err.
func (p *Pool) RefusedStage(name string, err error) *Stage {
	s := &Stage{Name: name, pool: p, refused: err}
	s.skipped = stageFailure{s, ErrSkip}
	s.entry = entry{pool: p, first: s, class: name, stages: []*Stage{s}, widths: []int{1}}
	return s
}

// AddStageLocked adds a stage.
func (p *Pool) AddStageLocked(name string, own, each Limits) *Stage {
	s := p.RefusedStage(name, nil)
	s.State = p.Control.AddStageLocked(name, own.Bounds)
	s.State.Buffer = stageQueue{s}
	s.queue.Init(&p.workers, stageQueue{s})
	s.destinations.stage = s
	s.SetLimitsLocked(own, each)
	p.stages = append(p.stages, s)
	return s
}

// Pool returns the pool that the stage was made for.
func (s *Stage) Pool() *Pool { return s.pool }

// Err returns why the stage is not part of its pool, or nil.
func (s *Stage) Err() error { return s.refused }

func perform(ctx context.Context, fn Action) (struct{}, error) { return struct{}{}, fn(ctx) }

func (s *Stage) check(fn Action) error {
	if fn == nil {
		return errNilFunc
	}
	return s.refused
}

func (s *Stage) taskOf(sub submission, _ *Stage, _ *task) *task {
	g := &goTask{fn: sub.fn, destination: sub.destination}
	g.init(sub.ctx, &s.entry, g)
	return &g.task
}

// dispatchLocked hands on the stage's free workers.
func (s *Stage) dispatchLocked() {
	s.pool.scheduler.DispatchStage(s.State.Stage)
	s.checkForDeadlockLocked()
}

// A goTask is a job from Go.
type goTask struct {
	task
	fn          Action
	destination *string
}

func (g *goTask) resume() (stop, error) {
	s := g.entry.first
	_, err := visit(&g.scope, Target{s, g.destination}, perform, g.fn)
	return nil, s.fail(err)
}

func (g *goTask) finish(err error) {
	g.fn = nil
	if isFailure(err) {
		g.entry.pool.report(publish(err, noInput))
	}
}
