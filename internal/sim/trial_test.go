//go:build !race

package sim

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/tandem-pool/tandem/model"
	"github.com/tandem-pool/tandem/policy"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first `seed` of each closed-loop test; 0 keeps the nominal numbers")
	seedCount = flag.Uint64("seeds", 1, "how many seeds each closed-loop test tries")
	unprobed  = flag.Bool("unprobed", false, "hide the CPU time of visits in the closed-loop tests")
	traceStep = flag.Duration("trace", 0, "print each closed-loop run's trajectory, a row every `interval`")
)

const (
	ms            = 1e-3
	momentSpacing = 100 * ms
	// runtimeOverhead is about what a goroutine, a context and a timer cost.
	runtimeOverhead = 0.01 * ms

	// The policy is held to these multiples of an informed pool's figures.
	leastGoodput = 0.95
	mostP99      = 1.5
	// recovery is the time that it has to get over a step.
	recovery = 1.0
)

// The stages of the usual service.
const (
	parse = iota
	fetch
	render
)

// A trial is one closed-loop test with one seed and one shape of waits.
type trial struct {
	*testing.T
	seed     uint64
	waitSCV  float64
	flow     bool
	unprobed bool
	numbers  *rand.Rand
	// missed, if not nil, notes a failed check in place of failing the test.
	missed *bool
}

func (t trial) Errorf(format string, arguments ...any) {
	t.Helper()
	if t.missed == nil {
		t.T.Errorf(format, arguments...)
		return
	}
	*t.missed = true
	t.Logf("missed: "+format, arguments...)
}

// mostTrials is for a check that chance alone can fail. It draws at least so many
// seeds, and asks that three trials in four pass.
func mostTrials(t *testing.T, seeds uint64, test func(trial)) { drawTrials(t, seeds, 0.25, test) }

// drawTrials draws at least so many seeds, and lets at most a share of the trials miss. That share is
// what the policy has earned, with room for chance on other seeds. A change that does better lowers it.
func drawTrials(t *testing.T, seeds uint64, mostMissed float64, test func(trial)) {
	var trials, misses atomic.Int64
	t.Run("each", func(t *testing.T) {
		manyTrials(t, seeds, func(t trial) {
			t.missed = new(bool)
			test(t)
			trials.Add(1)
			if *t.missed {
				misses.Add(1)
			}
		})
	})
	t.Logf("%d of %d trials miss", misses.Load(), trials.Load())
	if float64(misses.Load()) > mostMissed*float64(trials.Load()) {
		t.Errorf("%d of %d trials miss, want at most %.0f%%", misses.Load(), trials.Load(), 100*mostMissed)
	}
}

// always returns the trial with checks that fail the test, for what no trial of drawTrials may miss.
func (t trial) always() trial {
	t.missed = nil
	return t
}

func eachTrial(t *testing.T, test func(trial)) { manyTrials(t, 1, test) }

// manyTrials tries at least so many seeds, to catch a fault that few of them meet.
func manyTrials(t *testing.T, seeds uint64, test func(trial)) {
	for seed := *firstSeed; seed < *firstSeed+max(seeds, *seedCount); seed++ {
		for scv, shape := range []string{"constant", "exponential"} {
			// Two seeds in a row try each shape with each way into the pool.
			flow := (seed+uint64(scv))%2 == 1
			t.Run(fmt.Sprintf("%s,flow=%t,seed=%d", shape, flow, seed), func(t *testing.T) {
				if *traceStep == 0 {
					t.Parallel()
				}
				test(trial{t, seed, float64(scv), flow, *unprobed, rand.New(rand.NewPCG(seed, math.MaxUint64)), nil})
			})
		}
	}
}

// about draws a number within a factor of value, either way.
func (t trial) about(value, factor float64) float64 {
	if t.seed == 0 {
		return value
	}
	return value * math.Pow(factor, 2*t.numbers.Float64()-1)
}

// load varies little, so that a healthy load stays healthy and an overload one.
func (t trial) load(load float64) float64 { return t.about(load, 1.05) }

func (t trial) stage(name string, cpu, wait float64) model.Stage {
	return model.Stage{
		Name:    name,
		Workers: unlimited,
		CPU:     constant(t.about(cpu, 1.6)),
		Wait:    model.Demand{Mean: t.about(wait, 1.6), SCV: t.waitSCV},
	}
}

func service(deadline float64, stages ...model.Stage) World {
	return World{
		Network:  model.Network{Cores: 2, Slice: model.GoSlice, Stages: stages},
		RunNext:  true,
		Overhead: runtimeOverhead,
		Deadline: deadline,
	}
}

// usual parses, fetches and renders. Every time in it is multiplied by scale.
func (t trial) usual(scale float64) World {
	unit := scale * ms
	return service(150*unit, t.stage("parse", 0.3*unit, 0), t.stage("fetch", 0.05*unit, 10*unit), t.stage("render", 0.6*unit, 0))
}

func (w World) with(change func(*World)) World {
	w = w.clone()
	change(&w)
	return w
}

func (w World) atRate(rate float64) World {
	w.Network = w.AtRate(rate)
	return w
}

func (w World) atLoad(load float64) World { return w.atRate(load * w.capacity()) }

func (w World) visits() []float64 {
	visits, err := w.Visits()
	if err != nil {
		panic(err)
	}
	return visits
}

// capacity is the most jobs a second that the cores and the dependencies can do.
func (w World) capacity() float64 {
	cpu, most := w.Overhead, math.Inf(1)
	for i, visits := range w.visits() {
		cpu += visits * w.Stages[i].CPU.Mean
		if servers := w.Quirks[i].Servers; servers > 0 {
			most = min(most, float64(servers)/(visits*w.Stages[i].Wait.Mean))
		}
	}
	return min(most, (w.Cores-float64(w.Burners))/cpu)
}

func (w World) overloaded() bool { return w.rate() > w.capacity() }

// A phase is a world that lasts for some seconds.
type phase struct {
	length float64
	World
}

// story joins phases into a run, which goes on until its last job has had its time.
func (t trial) story(phases ...phase) Config {
	c := Config{World: phases[0].World, Seed: t.seed, Duration: phases[0].length, Record: true}
	for _, p := range phases[1:] {
		c.Changes = append(c.Changes, Change{At: c.Duration, Apply: func(w *World) { *w = p.clone() }})
		c.Duration += p.length
	}
	c.Duration += c.Deadline
	return c
}

// controlled runs c under the default policy.
func (t trial) controlled(c Config) *Result {
	t.Helper()
	c.Policy, c.Flow, c.Unprobed = policy.Default(), t.flow, t.unprobed
	c.MomentSpacing = min(momentSpacing, cmp.Or(traceStep.Seconds(), momentSpacing))
	r := run(t, c)
	if *traceStep > 0 {
		fmt.Println(t.Name())
		if err := r.WriteTrajectory(os.Stdout, traceStep.Seconds()); err != nil {
			t.Fatal(err)
		}
	}
	return r
}

// informed runs the phases with static sizes worked out from the true demands of
// the hardest of them, which no user could know. A stage that keeps n workers
// busy at capacity has n + 3√n + cores, or its dependency's servers and one more.
// Beyond those it queues half a deadline's work, or a tenth if it is ever overloaded.
func (t trial) informed(phases ...phase) *Result {
	t.Helper()
	hardest := slices.MaxFunc(phases, harder)
	capacity, queued := hardest.capacity(), 0.5
	if hardest.overloaded() {
		queued = 0.1
	}
	limit := int(math.Ceil(queued * hardest.Deadline * capacity))
	workers := make([]int, len(hardest.Stages))
	for i, visits := range hardest.visits() {
		busy := capacity * visits * (hardest.Stages[i].CPU.Mean + hardest.Stages[i].Wait.Mean)
		workers[i] = int(math.Ceil(busy + 3*math.Sqrt(busy) + hardest.Cores))
		if servers := hardest.Quirks[i].Servers; servers > 0 {
			workers[i] = servers + 1
		}
		limit += workers[i]
	}
	phases = slices.Clone(phases)
	for p := range phases {
		phases[p].World = phases[p].with(func(w *World) {
			w.InFlight, w.Shed = limit, true
			for i := range w.Stages {
				w.Stages[i].Workers = workers[i]
			}
		})
	}
	return run(t, t.story(phases...))
}

// harder orders phases by load, and those of equal load by their waits.
func harder(a, b phase) int {
	waits := func(p phase) (sum float64) {
		for _, stage := range p.Stages {
			sum += stage.Wait.Mean
		}
		return sum
	}
	return cmp.Or(cmp.Compare(a.rate()/a.capacity(), b.rate()/b.capacity()), cmp.Compare(waits(a), waits(b)))
}

// rival holds the policy to an informed pool's goodput and p99 from the time
// from on, and to its goodput again soon after every step. It may refuse nothing
// that arrives in a healthy phase, unless an overload has only just ended.
func (t trial) rival(from float64, phases ...phase) *Result {
	t.Helper()
	got, informed := t.controlled(t.story(phases...)), t.informed(phases...)
	start, healthyFrom := 0.0, 0.0
	for i, p := range phases {
		end := start + p.length
		if i > 0 {
			t.keepsUp(got, informed, start+recovery, min(end, start+recovery+p.sampleTime()))
		}
		if p.overloaded() {
			healthyFrom = end + recovery
		} else if informed.Between(start, end).Ended[Refused] == 0 { // Else chance made an overload of it.
			t.refusesNothing(got, max(start, healthyFrom), end)
		}
		start = end
	}
	t.matches(got, informed, from, start)
	return got
}

// sampleTime is long enough to tell a goodput to about 2%.
func (w World) sampleTime() float64 { return max(1, 2000/w.capacity()) }

func (t trial) keepsUp(got, informed *Result, from, to float64) {
	t.Helper()
	ours, theirs := got.Between(from, to).Goodput, informed.Between(from, to).Goodput
	if theirs == 0 || ours < leastGoodput*theirs {
		t.Errorf("goodput from %g to %.4g s is %.3f× the informed pool's (%.1f and %.1f jobs/s)", from, to, ours/theirs, ours, theirs)
	}
}

func (t trial) matches(got, informed *Result, from, to float64) {
	t.Helper()
	t.keepsUp(got, informed, from, to)
	ours, theirs := got.Between(from, to), informed.Between(from, to)
	t.Logf("goodput %.3f×, p99 %.2f×", ours.Goodput/theirs.Goodput, ours.P99/theirs.P99)
	if ours.P99 > mostP99*theirs.P99 {
		t.Errorf("p99 from %g to %g s is %.2f× the informed pool's (%.1f and %.1f ms)", from, to, ours.P99/theirs.P99, ours.P99/ms, theirs.P99/ms)
	}
}

func (t trial) refusesNothing(r *Result, from, to float64) {
	t.Helper()
	if score := r.Between(from, to); score.Ended[Refused] > 0 {
		t.Errorf("refused %d of %d healthy jobs from %g to %g s", score.Ended[Refused], score.Offered, from, to)
	}
}

// series reads one figure from every moment of a span, and sorts them.
func (t trial) series(r *Result, from, to float64, read func(Moment) float64) sorted {
	t.Helper()
	var values []float64
	for _, m := range r.Trajectory {
		if from <= m.Time && m.Time < to {
			values = append(values, read(m))
		}
	}
	if len(values) == 0 {
		t.Fatalf("no moments from %g to %g s", from, to)
	}
	slices.Sort(values)
	return values
}

// sizes is how many jobs could be in a stage, given its workers and the door.
func (t trial) sizes(r *Result, stage int, from, to float64) sorted {
	t.Helper()
	return t.series(r, from, to, func(m Moment) float64 { return float64(min(m.Limit, m.Stages[stage].Workers)) })
}

type sorted []float64

func (s sorted) least() float64  { return s[0] }
func (s sorted) median() float64 { return s[len(s)/2] }
func (s sorted) most() float64   { return s[len(s)-1] }

// staysNear checks a whole series against one value.
func (t trial) staysNear(what string, s sorted, want, tolerance float64) {
	t.Helper()
	if !(s.least() >= want*(1-tolerance) && s.most() <= want*(1+tolerance)) {
		t.Errorf("%s ranges from %.4g to %.4g, want %.4g within %g%%", what, s.least(), s.most(), want, 100*tolerance)
	}
}

func estimatedCapacity(m Moment) float64 {
	capacity, _ := m.Capacity()
	return capacity
}

func estimatedWait(m Moment) float64 { return m.Stages[fetch].Wait.Mean }
