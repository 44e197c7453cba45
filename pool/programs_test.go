package pool_test

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

var (
	programCount = flag.Uint64("programs", 400, "how many random programs to run")
	firstProgram = flag.Uint64("program", 1, "the `seed` of the first random program")
)

// A step is one job of a random program. It runs its children, all in one way.
type step struct {
	id       int
	stage    int // of the program's, that it visits
	key      int
	takes    time.Duration
	timeout  time.Duration // on its children, or 0
	fault    string
	way      string
	children []*step

	// runs counts those that were not repeated, and ends how often its result was seen.
	runs, ends atomic.Int32
	inside     atomic.Bool
	retried    atomic.Bool
}

var (
	ways   = []string{"Do", "Pool.Do", "Flow.Do", "Group", "Map", "Submit", "Go"}
	faults = []string{"", "", "", "", "", "", "", "", "retry", "retry", "error", "panic", "exit"}
)

// A program is a tree of steps, and the pools and flows that they share.
type program struct {
	t      *testing.T
	random *rand.Rand
	pools  []*pool.Pool
	stages []*programStage
	steps  []*step
	// unawaited counts the jobs from Go that have been accepted and have not ended.
	unawaited sync.WaitGroup
}

type programStage struct {
	*pool.Stage
	pool   *pool.Pool
	most   int64 // or 0
	visits gauge
	flow   pool.Flow[*step, *step]
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func newProgram(t *testing.T, seed uint64) *program {
	r := rand.New(rand.NewPCG(seed, 0))
	g := &program{t: t, random: r}
	for range pick(r, 1, 1, 1, 2) {
		opts := []pool.Option{pool.OnError(func(error) {})}
		if r.IntN(2) == 0 {
			opts = append(opts, pool.QueueLimit(pick(r, 1, 3)))
		}
		if r.IntN(2) == 0 {
			opts = append(opts, doorOf(1+r.IntN(3), 1+r.IntN(2)))
		}
		if r.IntN(4) == 0 {
			opts = append(opts, pool.ReuseGoroutines())
		}
		g.pools = append(g.pools, pool.New("random", opts...))
	}
	for i := range 1 + r.IntN(4) {
		g.addStage(fmt.Sprint("stage ", i))
	}
	return g
}

func (g *program) addStage(name string) {
	r := g.random
	s := &programStage{pool: pick(r, g.pools...), most: pick[int64](r, 0, 0, 1, 2, 3)}
	s.Stage = s.pool.Stage(name)
	if s.most > 0 {
		s.Stage = s.pool.Stage(name, pool.Max(int(s.most)))
	}
	if r.IntN(3) == 0 {
		bounds := []pool.StageOption{pool.Max(int(cmp.Or(s.most, 1000))), pool.PerDestination(pool.Max(pick(r, 1, 2, 1000)))}
		s.Stage = s.pool.Stage(name, bounds...).For("host")
	}
	one := func(ctx context.Context, in *step) (*step, error) { return in, g.visit(ctx, s, in) }
	many := func(ctx context.Context, in []*step) ([]*step, error) { return in, g.visit(ctx, s, in...) }
	s.flow = pool.Start(s.Stage, one)
	if r.IntN(3) == 0 {
		s.flow = pool.StartBatch(s.Stage, pick(r, 1, 2, 16), many)
	}
	for range pick(r, 0, 0, 1, 1, 2) {
		modulus := 1 + r.IntN(3)
		s.flow = pool.Keyed(s.flow, func(in *step) int { return in.key % modulus })
	}
	g.stages = append(g.stages, s)
	if next := pick(r, g.stages...); next.pool == s.pool && r.IntN(3) == 0 {
		s.flow = pool.Then(s.flow, next.Stage, func(ctx context.Context, in *step) (*step, error) { return in, g.visit(ctx, next) })
	}
}

func (g *program) draw(stage, depth int) *step {
	r := g.random
	s := &step{
		id: len(g.steps), stage: stage, key: r.IntN(6), way: pick(r, ways...), fault: pick(r, faults...),
		takes: pick[time.Duration](r, 0, 0, 1, 2, 20) * time.Millisecond, timeout: pick[time.Duration](r, 0, 0, 0, 0, 0, 0, 3, 30) * time.Millisecond,
	}
	g.steps = append(g.steps, s)
	theirs := r.IntN(len(g.stages))
	for i := r.IntN(4); depth > 0 && i > 0; i-- {
		s.children = append(s.children, g.draw(theirs, depth-1))
	}
	return s
}

// visit is the function of every stage.
func (g *program) visit(ctx context.Context, at *programStage, steps ...*step) error {
	defer at.visits.enter()()
	if at.most > 0 && at.visits.inside.Load() > at.most {
		g.t.Errorf("%s has more visits than its Max of %d", at.Name(), at.most)
	}
	for _, s := range steps {
		if s.fault == "retry" && !s.retried.Swap(true) {
			return pool.RetryLater(errBoom, 0)
		}
	}
	for _, s := range steps {
		if s.ends.Load() > 0 {
			g.t.Errorf("step %d ran after it had ended", s.id)
		}
		s.inside.Store(true)
		defer s.inside.Store(false)
	}
	for _, s := range steps {
		s.runs.Add(1)
		time.Sleep(s.takes)
		g.runChildren(ctx, s)
		switch s.fault {
		case "error":
			return errBoom
		case "panic":
			panic(errBoom)
		case "exit":
			runtime.Goexit()
		}
	}
	return nil
}

// ended is told each step's result.
func (g *program) ended(s *step, err error) {
	runs := s.runs.Load()
	switch {
	case s.ends.Add(1) > 1, runs > 1:
		g.t.Errorf("step %d ran %d times and ended %d times", s.id, runs, s.ends.Load())
	case s.inside.Load():
		g.t.Errorf("step %d ended while it was running: %v", s.id, err)
	case err == nil && runs == 0:
		g.t.Errorf("step %d succeeded without running", s.id)
	case runs > 0 && (errors.Is(err, pool.ErrClosed) || errors.Is(err, pool.ErrOverloaded)):
		g.t.Errorf("step %d ran, and its error is %v", s.id, err)
	}
}

// runChildren returns once each child has ended, but for those from Go.
func (g *program) runChildren(ctx context.Context, parent *step) {
	if len(parent.children) == 0 {
		return
	}
	patient := context.WithoutCancel(ctx)
	if parent.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, parent.timeout)
		defer cancel()
	}
	children, at := parent.children, g.stages[parent.children[0].stage]
	switch parent.way {
	case "Group":
		g.inGroup(ctx, at, children)
	case "Map":
		g.inMap(ctx, at, children)
	case "Submit":
		g.asFutures(ctx, patient, at, children)
	case "Go":
		for _, s := range children {
			g.unawaitedStep(patient, at, s)
		}
	default:
		together(len(children), func(i int) { g.call(ctx, parent.way, at, children[i]) })
	}
}

func (g *program) call(ctx context.Context, way string, at *programStage, s *step) {
	err := errBoom // Unless it returns.
	defer func() {
		if value := recover(); value != nil && value != errBoom { //nolint:errorlint // The very value.
			panic(value)
		}
		g.ended(s, err)
	}()
	viaFlow := func(ctx context.Context) error { return doErr(ctx, at.flow, s) }
	switch way {
	case "Do":
		err = at.Do(ctx, func(ctx context.Context) error { return g.visit(ctx, at, s) })
	case "Pool.Do":
		err = at.pool.Do(ctx, viaFlow)
	default:
		err = viaFlow(ctx)
	}
}

func (g *program) inGroup(ctx context.Context, at *programStage, children []*step) {
	group := at.pool.Group(ctx)
	for _, s := range children {
		group.Go(at.Stage, func(ctx context.Context) error { return g.visit(ctx, at, s) })
	}
	err := group.Wait()
	if err != nil {
		err = errBoom // It may be another job's.
	}
	for _, s := range children {
		g.ended(s, err)
	}
}

func (g *program) inMap(ctx context.Context, at *programStage, children []*step) {
	inputs := func(yield func(*step) bool) {
		for i := 0; i < len(children) && yield(children[i]); {
			i++
		}
	}
	yielded := 0
	for _, err := range at.flow.Map(ctx, inputs) {
		if yielded == len(children) { // This says that the source was cut short.
			break
		}
		s := children[yielded]
		g.ended(s, err)
		yielded++
		if s.key == 0 {
			break
		}
	}
	for _, s := range children[yielded:] {
		g.ended(s, errBoom)
	}
}

func (g *program) asFutures(ctx, patient context.Context, at *programStage, children []*step) {
	futures := map[*step]*pool.Future[*step]{}
	for _, s := range children {
		future, err := at.flow.Submit(ctx, s)
		if err != nil {
			g.ended(s, err)
		}
		futures[s] = future
	}
	for _, s := range children {
		if futures[s] != nil {
			_, err := futures[s].Wait(patient)
			g.ended(s, err)
		}
	}
}

func (g *program) unawaitedStep(ctx context.Context, at *programStage, s *step) {
	g.unawaited.Add(1)
	err := at.Go(ctx, func(ctx context.Context) error {
		again := s.fault == "retry" && !s.retried.Load()
		if !again {
			defer g.unawaited.Done()
			defer g.ended(s, nil)
		}
		return g.visit(ctx, at, s)
	})
	if err != nil {
		g.ended(s, err)
		g.unawaited.Done()
	}
}

func (g *program) run() {
	r := g.random
	var roots []*step
	for range 1 + r.IntN(4) {
		roots = append(roots, g.draw(0, 1+r.IntN(4)))
	}
	closing := time.AfterFunc(pick(r, time.Hour, time.Hour, time.Hour, 5*time.Millisecond, 40*time.Millisecond), g.pools[0].Close)
	defer closing.Stop()
	done := make(chan struct{})
	go func() {
		together(len(roots), func(i int) { g.runChildren(context.Background(), roots[i]) })
		g.unawaited.Wait()
		for _, p := range g.pools {
			p.Close()
		}
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(time.Minute): // Sooner than any limit is widened for having stood still.
		panic(g.t.Name() + " hangs") // The bubble could not end, and this shows its goroutines.
	}
	synctest.Wait()
	g.checkNothingIsLeft(roots)
}

func (g *program) checkNothingIsLeft(roots []*step) {
	for _, parent := range g.steps {
		due := int32(0)
		if parent.runs.Load() > 0 || slices.Contains(roots, parent) {
			due = 1
		}
		for _, s := range parent.children {
			wantEqual(g.t, fmt.Sprint("the ends of step ", s.id), s.ends.Load(), due)
		}
	}
	for _, p := range g.pools {
		s := p.Snapshot()
		wantEqual(g.t, "jobs left", s.InFlight+s.Queued, 0)
		for _, stage := range s.Stages {
			wantEqual(g.t, "left at "+stage.Name, stage.Busy+stage.Queued, 0)
		}
		wantEqual(g.t, "exemptions left", pool.Exemptions(p), 0)
	}
}

// In this program a key's holder waits for admission, and the cycle is closed by a change that is no new wait.
func TestADeadlockThatNoNewWaitCompletesIsBroken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { newProgram(t, 11280).run() })
}

// The programs nest every way of running a job, under Max, with retries, errors, panics, time-outs and Close.
func TestRandomProgramsEndEachJobOnceAndNeverHang(t *testing.T) {
	for seed := *firstProgram; seed < *firstProgram+*programCount && !t.Failed(); seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { newProgram(t, seed).run() })
			synctest.Test(t, func(t *testing.T) {
				g := newProgram(t, seed)
				defer keepBrief(g.pools...)()
				g.run()
			})
		})
	}
}
