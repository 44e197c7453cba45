package control

import (
	"slices"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/mix"
	"github.com/tandem-pool/tandem/internal/platform"
	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/policy"
)

const ms = time.Millisecond

// A rig owns a controller with one stage, on two cores that are always in use.
// The closed loop is tested in package sim.
type rig struct {
	*Controller
	stage      *Stage
	plan       policy.Plan
	now, timer time.Duration // the timer is never while it is stopped
	steps      int
}

func newRig(config Config) *rig {
	r := &rig{timer: never, plan: policy.Plan{Stages: []policy.Size{{Workers: 5, Reason: "five"}}, Door: policy.Size{Workers: 9, Reason: "nine"}}}
	config.Owner, config.Host, config.QueueLimit = r, r, 100
	r.Controller = New(config)
	r.stage = r.AddStageLocked("a", Bounds{})
	return r
}

func (*rig) WallOffset() time.Duration  { return 0 }
func (*rig) Stalled(string)             {}
func (*rig) Lock()                      {}
func (r *rig) Unlock()                  { r.Scheduler.Dispatch() }
func (r *rig) SetTimer(d time.Duration) { r.timer = r.now + d }
func (r *rig) StopTimer()               { r.timer = never }

func (r *rig) Consult(*estimator.Estimates) *policy.Plan {
	r.steps++
	return &r.plan
}

func (r *rig) Now() time.Duration                 { return r.now }
func (*rig) Random() uint32                       { return 0 }
func (*rig) Cores() (float64, int)                { return 2, 2 }
func (*rig) RunQueue() (int, bool)                { return 1, false }
func (r *rig) ProcessTime() (time.Duration, bool) { return 2 * r.now, true }
func (*rig) Outside() platform.Outside            { return platform.Outside{} }
func (*rig) Tracer() *meter.Tracer                { return nil }

// pass fires the timer for a while, calling each before every step.
func (r *rig) pass(d time.Duration, each func()) {
	end := r.now + d
	for r.timer != never && r.timer <= end {
		r.now = r.timer
		each()
		r.Step()
	}
	r.now = end
}

func TestPlanIsAppliedWithinBoundsAndLogged(t *testing.T) {
	r := newRig(Config{})
	r.KeepAwake()
	r.SetBoundsLocked(r.stage, Bounds{Max: 3})
	r.plan.Door.Workers = 7
	r.pass(20*ms, func() {})
	if r.stage.Size() != 3 || r.stage.Reason() != "at its Max" || r.Scheduler.Door.Size() != 7 {
		t.Errorf("the stage has %d workers, %s, and the door %d", r.stage.Size(), r.stage.Reason(), r.Scheduler.Door.Size())
	}
	want := []Resize{{0, "a", 5, 3, "its bounds were changed"}, {calmPeriod, "", 9, 7, "nine"}}
	if !slices.Equal(r.Resizes.Recent, want) {
		t.Errorf("logged %+v, want %+v", r.Resizes.Recent, want)
	}
}

func TestObservingReportsSizesAndEnforcesNone(t *testing.T) {
	r := newRig(Config{ObserveOnly: true})
	if r.KeepAwake(); r.stage.Workers != 5 || r.stage.Size() != MaxWorkers || r.Scheduler.Door.Size() != MaxWorkers || r.GivesWay(label.Background, true) {
		t.Errorf("it reports %d workers, and enforces %d", r.stage.Workers, r.stage.Size())
	}
}

func TestStepsGoOnWhileAJobIsInAndStopWhenNoneIs(t *testing.T) {
	r := newRig(Config{})
	r.KeepAwake()
	r.Scheduler.TryAdmit(nil, 0)
	if r.pass(time.Minute, func() {}); r.timer == never || r.steps > 2*int(time.Minute/longestPeriod) {
		t.Errorf("with a job that hangs it took %d steps, and its timer is at %v", r.steps, r.timer)
	}
	r.Scheduler.Leave(nil, 0)
	if r.pass(time.Second, func() {}); r.timer != never {
		t.Error("an empty pool still has a timer")
	}
}

// standingQueue is a stage's queue that never empties.
type standingQueue struct{}

func (standingQueue) Len() int { return 10 }
func (standingQueue) Sweep()   {}

func TestPoolsWithQueuedJobsShareABudgetOfStepsThatQuietPoolsDoNotUse(t *testing.T) {
	stepsBeside := func(quiet, queueing int32) int {
		var others Census
		others.awake.Store(quiet + queueing)
		others.queueing.Store(queueing)
		r := newRig(Config{Census: &others})
		r.Scheduler.Stages[0].Buffer = standingQueue{}
		r.KeepAwake()
		r.pass(10*time.Second, func() {
			r.Scheduler.TryAdmit(nil, 0)
			r.Scheduler.Leave(nil, 0)
		})
		return r.steps
	}
	alone := stepsBeside(0, 0)
	if got := stepsBeside(1000, 0); got != alone {
		t.Errorf("beside quiet pools it took %d steps, and alone %d", got, alone)
	}
	if got := stepsBeside(0, 1000); got > 15 {
		t.Errorf("beside a thousand pools that queue it took %d steps in 10 s", got)
	}
}

func TestJobsThatQueueFarBelowABudgetAreNotSaidToWaitForIt(t *testing.T) {
	for inFlight, want := range map[int]string{2: "", 8: estimator.ByThreads} {
		e := estimator.Estimates{InFlight: inFlight, Queued: 40, Limit: 8, Process: estimator.Process{Jobs: 8, Constraint: estimator.ByThreads}}
		if got := Constraint(&e.Door, &e); got != want {
			t.Errorf("with %d jobs in flight the constraint is %q, want %q", inFlight, got, want)
		}
	}
}

func TestBatchKeepsWithinTheCoresWhileAnyPoolServesRequests(t *testing.T) {
	var requests Census
	server, batch := newRig(Config{Census: &requests}), newRig(Config{Census: &requests})
	run := func(r *rig, sample JobSample) {
		sample.Sample = mix.Sample{Weight: 1, Held: 3 * ms, CPU: 3 * ms, CPUKnown: true}
		r.Scheduler.Door.Resize(1)
		r.Scheduler.TryAdmit(nil, 0)
		r.KeepAwake()
		r.pass(300*ms, func() { r.RecordJob(&sample) })
		r.Scheduler.Leave(nil, 0)
	}
	limit := func() int { return batch.Scheduler.Class("").Group(schedule.RankOf(label.Normal, true)).Limit }

	if run(batch, JobSample{Async: true}); limit() != 0 {
		t.Errorf("alone, it is limited to %d", limit())
	}
	run(server, JobSample{Timed: true})
	if run(batch, JobSample{Async: true}); limit() != 2 {
		t.Errorf("beside requests, it is limited to %d on two cores", limit())
	}
	server.pass(time.Minute, func() {})
	if run(batch, JobSample{Async: true}); limit() != 0 {
		t.Errorf("once they have stopped, it is limited to %d", limit())
	}
}
