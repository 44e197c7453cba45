package estimator_test

import (
	"encoding/json"
	"flag"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tandem-pool/tandem/estimator"
)

const (
	ms     = time.Millisecond
	window = 10 * ms
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // The command line, parsed later, may choose another.
	m.Run()
}

// A feed makes the windows of a pool with one stage and, by default, idle cores.
type feed struct {
	estimator.Estimator
	random *rand.Rand

	arrivals  func() int // in a window
	cpu, wait func() time.Duration
	outcome   estimator.Outcome
	unprobed  bool
	missed    bool // the probes work, but none falls on a visit
	// procs, if set, is a GOMAXPROCS above the two cores, and all of them run.
	procs int
}

func always[T int | time.Duration](v T) func() T { return func() T { return v } }

func newFeed() *feed {
	return &feed{random: rand.New(rand.NewPCG(1, 2)), arrivals: always(5), cpu: always(ms), wait: always(20 * ms)}
}

func (f *feed) exponential(mean time.Duration) func() time.Duration {
	return func() time.Duration { return time.Duration(f.random.ExpFloat64() * float64(mean)) }
}

// batches draws Poisson arrivals of size jobs each, five jobs a window on average.
func (f *feed) batches(size int) func() int {
	return func() (n int) {
		for at := f.random.ExpFloat64(); at < 5/float64(size); at += f.random.ExpFloat64() {
			n += size
		}
		return n
	}
}

func (f *feed) run(d time.Duration) (e estimator.Estimates) {
	for range d / window {
		n := f.arrivals()
		w := estimator.Window{Length: window, Arrivals: n, Finished: n, CPU: estimator.CPUWindow{Cores: 2, Unprobed: f.unprobed}}
		stage := estimator.StageWindow{Occupancy: estimator.Occupancy{Name: "a", Workers: 100}, Finished: n}
		for range n {
			cpu := f.cpu()
			v := estimator.Visit{Wall: cpu + f.wait(), Outcome: f.outcome, From: estimator.Door, Idle: true}
			if f.procs > 0 {
				w.CPU.Procs, w.CPU.Runnable = f.procs, f.procs-2
				v.Wall += f.exponential(cpu * time.Duration(f.procs-2) / 2)()
				v.Idle, v.Runnable = false, f.procs-2
			}
			if !f.unprobed && !f.missed && f.random.IntN(3) == 0 {
				v.Probed, v.CPU = true, cpu
			}
			w.CPU.Used += cpu
			stage.Visits = append(stage.Visits, v)
			w.Jobs = append(w.Jobs, estimator.Job{Service: v.Wall, Outcome: f.outcome})
		}
		w.Stages = []estimator.StageWindow{stage}
		e = f.Observe(w)
	}
	return e
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s = %.4g, want %.4g within %.0f%%", what, got, want, 100*tolerance)
	}
}

func TestItSaysWhenItKnowsTooLittle(t *testing.T) {
	f := newFeed()
	f.arrivals = always(1)
	e := f.run(3 * window)
	if capacity, bottleneck := e.Capacity(); e.Known || e.Stages[0].Known || capacity != 0 || bottleneck != -1 {
		t.Errorf("after three jobs it claims to know: %+v", e)
	}
	if e = f.run(time.Second); !e.Known {
		t.Error("after a hundred jobs it knows nothing")
	}
}

func TestAStageThatTheProbesMissIsStillKnown(t *testing.T) {
	f := newFeed()
	f.missed = true
	s := f.run(50 * ms).Stages[0]
	if !s.Known {
		t.Error("it is not known after 25 visits")
	}
	near(t, "the time that a worker is held", s.Hold(), 0.021, 0.05)
}

func TestVeryBriefVisitsCountAsComputingUntilTheyAreProbed(t *testing.T) {
	f := newFeed()
	f.missed, f.arrivals, f.cpu, f.wait = true, always(100), always(2*time.Microsecond), always(time.Duration(0))
	near(t, "the CPU time of a visit", f.run(window).Stages[0].CPU.Mean, 2e-6, 0.05)
}

func TestEstimatesAreSteadyWhenTheLoadIs(t *testing.T) {
	f := newFeed()
	f.arrivals, f.cpu, f.wait = f.batches(1), f.exponential(ms), f.exponential(20*ms)
	f.run(5 * time.Second)
	for range 60 {
		e := f.run(time.Second)
		s := e.Stages[0]
		near(t, "rate", e.Rate, 500, 0.1)
		near(t, "CPU", s.CPU.Mean, 0.001, 0.15)
		near(t, "CPU's SCV", s.CPU.SCV, 1, 0.3)
		near(t, "wait", s.Wait.Mean, 0.02, 0.1)
		near(t, "capacity", e.CPUCapacity(), 2000, 0.1)
		near(t, "burstiness", e.Burstiness, 1, 0)
	}
}

func TestEstimatesFollowAStepQuickly(t *testing.T) {
	f := newFeed()
	f.run(time.Minute)
	f.arrivals, f.cpu, f.wait = always(2), always(3*ms), always(200*ms)
	e := f.run(time.Second)
	near(t, "rate", e.Rate, 200, 0.15)
	near(t, "CPU", e.Stages[0].CPU.Mean, 0.003, 0.05)
	near(t, "wait", e.Stages[0].Wait.Mean, 0.2, 0.05)
	near(t, "capacity", e.CPUCapacity(), 2/0.003, 0.05)
}

func TestBurstinessIsTheSizeOfBatches(t *testing.T) {
	f := newFeed()
	f.arrivals = f.batches(10)
	near(t, "burstiness", f.run(time.Minute).Burstiness, 10, 0.25)
}

func TestCancelledAndInstantlyFailingVisitsPoisonNothing(t *testing.T) {
	for outcome, errorRate := range map[estimator.Outcome]float64{estimator.Failed: 1, estimator.Canceled: 0} {
		f := newFeed()
		before := f.run(2 * time.Second).Stages[0]
		f.outcome, f.cpu, f.wait = outcome, always(time.Microsecond), always(time.Duration(0))
		s := f.run(20 * time.Second).Stages[0]
		near(t, "CPU", s.CPU.Mean, before.CPU.Mean, 0.001)
		near(t, "wait", s.Wait.Mean, before.Wait.Mean, 0.001)
		near(t, "error rate", s.ErrorRate, errorRate, 0.01)
	}
}

func TestWithoutProbesTheProcessClockGivesTheDemands(t *testing.T) {
	f := newFeed()
	f.unprobed = true
	e := f.run(2 * time.Second)
	near(t, "CPU", e.Stages[0].CPU.Mean, 0.001, 0.02)
	near(t, "wait", e.Stages[0].Wait.Mean, 0.02, 0.02)
	near(t, "capacity", e.CPUCapacity(), 2000, 0.02)
}

func TestWaitingForAThreadsTurnInTheKernelIsNoWait(t *testing.T) {
	f := newFeed()
	f.procs, f.arrivals, f.cpu, f.wait = 8, always(5), always(4*ms), always(5*ms)
	s := f.run(10 * time.Second).Stages[0]
	near(t, "CPU", s.CPU.Mean, 0.004, 0.02)
	near(t, "wait", s.Wait.Mean, 0.005, 0.15)
}

func TestAnyWindowsGiveFiniteEstimates(t *testing.T) {
	count := rapid.SampledFrom([]int{0, 1, 30, 100_000})
	span := rapid.SampledFrom([]time.Duration{0, time.Microsecond, 5 * ms, time.Second, 10 * time.Hour})
	place := rapid.IntRange(estimator.Nested, 1)
	outcome := rapid.SampledFrom([]estimator.Outcome{estimator.Succeeded, estimator.Failed, estimator.Canceled})
	rapid.Check(t, func(t *rapid.T) {
		var est estimator.Estimator
		for range 15 {
			n := func() int { return count.Draw(t, "count") }
			d := func() time.Duration { return span.Draw(t, "span") }
			w := estimator.Window{
				Length: d(), Arrivals: n(), Finished: n(), InFlight: n(), Queued: n(), Limit: n(),
				CPU: estimator.CPUWindow{Cores: float64(n()), Used: d(), Runnable: n(), Unprobed: n() == 0},
			}
			for range 2 {
				s := estimator.StageWindow{Occupancy: estimator.Occupancy{Workers: n(), Busy: n(), Queued: n()}, Finished: n()}
				v := estimator.Visit{Wall: d(), CPU: d(), Probed: n() == 0, From: place.Draw(t, "from"), Outcome: outcome.Draw(t, "outcome"), Idle: n() == 0}
				for range min(n(), 30) {
					s.Visits = append(s.Visits, v)
					w.Jobs = append(w.Jobs, estimator.Job{Service: v.Wall, Outcome: v.Outcome, Last: v.From})
				}
				w.Stages = append(w.Stages, s)
			}
			if _, err := json.Marshal(est.Observe(w)); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestComputingOutsideGoFillsTheCPUAndIsNoWait(t *testing.T) {
	const atOnce, cpu = 16, 20 * ms
	for _, inChildren := range []bool{false, true} {
		var est estimator.Estimator
		var e estimator.Estimates
		for range 200 {
			// Go's own cores are idle, and each job shares two real ones with the others.
			v := estimator.Visit{Wall: cpu * atOnce / 2, CPU: cpu, Probed: true, From: estimator.Door, Idle: true}
			w := estimator.Window{
				Length: window, Arrivals: 1, Finished: 1, InFlight: atOnce, Jobs: []estimator.Job{{Service: v.Wall}},
				CPU: estimator.CPUWindow{Cores: 2, Procs: 2, Used: cpu, NotInGo: atOnce},
			}
			if inChildren {
				v.CPU, w.CPU.Reaped = ms, cpu-ms
			}
			w.Stages = []estimator.StageWindow{{Occupancy: estimator.Occupancy{Workers: atOnce, Busy: atOnce}, Finished: 1, Visits: []estimator.Visit{v}}}
			e = est.Observe(w)
		}
		near(t, "CPU", e.Stages[0].CPU.Mean, cpu.Seconds(), 0.05)
		near(t, "capacity", e.CPUCapacity(), 100, 0.05)
		if wait := e.Stages[0].Wait.Mean; wait > cpu.Seconds()/2 || e.CPU.Room != 1 || !e.CPU.Crowded || !e.CPU.Full {
			t.Errorf("in children %t: a wait of %v s, and %+v", inChildren, wait, e.CPU)
		}
	}
}

func TestTheWaitOfJobsWithNoStageSurvivesALongRunQueue(t *testing.T) {
	var est estimator.Estimator
	var e estimator.Estimates
	// Two jobs of 10 ms end in each window, and 8 goroutines are runnable, so a job's
	// time in the run queue is 40 ms: part before the door, and part after its wait.
	job := func(delay time.Duration) estimator.Job {
		whole := estimator.Visit{Wall: 110*ms + delay, CPU: 10 * ms, Probed: true, Runnable: 8, CrowdedStart: true}
		return estimator.Job{Service: whole.Wall, Outside: whole.Wall, Last: estimator.Door, Whole: whole}
	}
	for range 1000 {
		e = est.Observe(estimator.Window{
			Length: window, Arrivals: 2, Finished: 2, Jobs: []estimator.Job{job(0), job(44 * ms)},
			CPU: estimator.CPUWindow{Cores: 2, Used: 20 * ms, Runnable: 8},
		})
	}
	near(t, "the wait", e.JobWait.Mean, 0.1, 0.05)
}

func TestAServerWithNoStagesKeepsItsCoreThroughBriefRunQueues(t *testing.T) {
	for name, c := range map[string]struct {
		inFlight, runnable int
		idle               bool
	}{
		"two jobs meet as each window ends": {inFlight: 2, runnable: 1, idle: true},
		"each job has goroutines that wait": {inFlight: 1, runnable: 3},
	} {
		var est estimator.Estimator
		var e estimator.Estimates
		job := estimator.Job{Service: 2 * ms, Last: estimator.Door, Whole: estimator.Visit{Wall: 2 * ms, CPU: 2 * ms, Probed: true, Idle: c.idle}}
		for range 300 {
			e = est.Observe(estimator.Window{
				Length: window, Arrivals: 2, Finished: 2, InFlight: c.inFlight, Jobs: []estimator.Job{job, job},
				CPU: estimator.CPUWindow{Cores: 1, Used: 4 * ms, Runnable: c.runnable},
			})
		}
		near(t, "the capacity if "+name, e.CPUCapacity(), 500, 0.05)
	}
}

func TestOnlyVisitsSideBySideMakeAJobWaitLessThanItsStages(t *testing.T) {
	for outside, want := range map[time.Duration]float64{0: 0.020, -10 * ms: 0.010} {
		var est estimator.Estimator
		var e estimator.Estimates
		observe := func(runnable, jobs int) {
			w := estimator.Window{
				Length: window, Arrivals: jobs, Finished: jobs, Stages: []estimator.StageWindow{{Finished: jobs}},
				CPU: estimator.CPUWindow{Cores: 2, Used: time.Duration(jobs) * ms, Runnable: runnable},
			}
			for range jobs {
				w.Jobs = append(w.Jobs, estimator.Job{Service: 21*ms + outside, Outside: outside})
				visit := estimator.Visit{Wall: 21 * ms, CPU: ms, Probed: true, From: estimator.Door, Idle: true}
				w.Stages[0].Visits = append(w.Stages[0].Visits, visit)
			}
			e = est.Observe(w)
		}
		// The jobs end while the run queue is long, and it has drained when the estimate is read.
		for range 100 {
			observe(400, 10)
		}
		for range 20 {
			observe(0, 0)
		}
		near(t, "the wait", e.JobWait.Mean, want, 0.1)
	}
}

func TestARunQueueExplainsSlownessOnlyIfMuchOfTheJobsAreInIt(t *testing.T) {
	for inFlight, want := range map[int]bool{60: true, 600: false} {
		var est estimator.Estimator
		var e estimator.Estimates
		for range 100 {
			e = est.Observe(estimator.Window{Length: window, InFlight: inFlight, CPU: estimator.CPUWindow{Cores: 2, Used: 20 * ms, Runnable: 30}})
		}
		if e.CPU.Full != want {
			t.Errorf("with 30 runnable of %d jobs, Full = %v", inFlight, e.CPU.Full)
		}
	}
}
