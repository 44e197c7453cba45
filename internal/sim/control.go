package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/host"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/platform"
	"github.com/tandem-pool/tandem/policy"
)

// An owner stands where a pool does: it gives the shipped controller a timer and
// a policy, and its meter a machine to read.
type owner struct {
	*control.Controller
	sim    *simulation
	random *rand.Rand
	tracer *meter.Tracer

	timer     timer
	timerLate bool

	trajectory []Moment
	nextMoment float64
}

func newOwner(s *simulation) *owner {
	o := &owner{sim: s, random: s.stream(samplingStream)}
	if !s.config.Unprobed {
		o.tracer = meter.NewTracer(o.readThread, 0)
	}
	o.timer.fire = o.tick
	o.Controller = control.New(control.Config{Owner: o, Host: o, Budget: host.Simulated(s.readHeap), QueueLimit: math.MaxInt})
	return o
}

func (o *owner) Lock() {}

func (*owner) WallOffset() time.Duration { return 0 }

func (*owner) Stalled(string) {}

func (o *owner) Unlock() {
	o.Scheduler.Dispatch()
}

func (o *owner) SetTimer(d time.Duration) {
	o.timerLate = false
	o.sim.agenda.set(&o.timer, (o.Now()+d).Seconds()+1e-10) // Rounding must not make it early.
}

func (o *owner) StopTimer() { o.sim.agenda.cancel(&o.timer) }

// tick is the timer, which like Go's is noticed only when a core is free or changes hands.
func (o *owner) tick() {
	s := o.sim
	if o.timerLate || s.cpu.running < s.cpu.procs {
		o.Fire(func() bool { return true })
		s.feedBatch()
		return
	}
	o.timerLate = true
	s.agenda.set(&o.timer, s.now+s.cpu.untilNextBurstEnds())
}

func (o *owner) Consult(e *estimator.Estimates) *policy.Plan {
	plan := o.sim.config.Policy.Plan(*e)
	if err := control.CheckPlan(&plan, e); err != nil {
		o.sim.err = fmt.Errorf("the policy's plan makes no sense: %w", err)
		return nil
	}
	o.recordMoment(e, plan)
	return &plan
}

func (o *owner) Now() time.Duration { return o.sim.clock() }

func (o *owner) Random() uint32 { return o.random.Uint32() }

func (o *owner) Cores() (float64, int) { return o.sim.world.seenCores(), 0 }

func (o *owner) RunQueue() (runnable int, idle bool) { return o.sim.cpu.waiting(), o.sim.cpu.idle() }

func (o *owner) ProcessTime() (time.Duration, bool) { return duration(o.sim.cpu.used), true }

func (*owner) Outside() platform.Outside { return platform.Outside{} }

func (o *owner) Tracer() *meter.Tracer { return o.tracer }

func (o *owner) readThread() meter.Reading {
	if o.sim.cpu.acting == nil { // A timer, which has a thread to itself.
		return meter.Reading{At: o.Now()}
	}
	thread := o.sim.cpu.acting.thread
	return meter.Reading{Thread: thread + 1, CPU: duration(o.sim.cpu.threads[thread]), At: o.Now()}
}

// fixedClock is the scheduler's clock in a run with no policy, where nothing ticks.
type fixedClock struct{ *simulation }

func (c fixedClock) Now() time.Duration     { return c.clock() }
func (fixedClock) Hurry()                   {}
func (fixedClock) DispatchAt(time.Duration) {}

func duration(seconds float64) time.Duration {
	return time.Duration(math.Round(seconds * float64(time.Second)))
}

func (s *simulation) clock() time.Duration { return duration(s.now) }
