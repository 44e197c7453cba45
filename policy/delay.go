package policy

import (
	"fmt"
	"math"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/model"
)

const (
	// keptCapacity is the share of the needed rate that a size must pass to count as passing all of
	// it. When visits wait, any finite size loses a little. The share is this high because real
	// jobs move in bunches, and lose far more than the model predicts.
	keptCapacity = 0.999
	// heavyLoad is the highest load of the cores at which sizes are compared. At a
	// load of 1 every size has an endless delay.
	heavyLoad = 0.9
	// sameDelay is the relative gain in mean response time below which more workers are not added.
	sameDelay = 0.002
	// Below rarelyBusy workers in use, visits so seldom overlap that a search would find nothing to gain.
	rarelyBusy = 0.05
	// mostModelled is the most waiting visits that are solved for, since the cost
	// grows with them. Beyond it, the spare workers are extrapolated as the square root of the busy
	// ones.
	mostModelled = 1024
	// A search takes about 0.2 ms, so it is repeated only once an input has changed by the factor
	// worthSearching. After a burst of firstSearches, a policy makes one search every searchSpacing
	// seconds.
	worthSearching, searchSpacing, firstSearches = 1.1, 0.04, 8
	// handOver, in seconds, is how long a worker is held between being granted
	// and its goroutine running. It matters only for the briefest visits.
	handOver = 20e-6
	// lateWaking multiplies a visit's wait, to allow for a busy CPU that wakes visits late and
	// several at once.
	lateWaking = 1.15
)

// traffic is what one limit has to pass.
type traffic struct {
	rate, cores float64
	cpu, wait   model.Demand
}

func newTraffic(rate float64, cpu, wait model.Demand, e *estimator.Estimates) traffic {
	wait.Mean = wait.Mean*lateWaking + handOver
	return traffic{rate: rate, cores: e.CPU.Cores, cpu: cpu, wait: wait}
}

// busy is the workers that are held when nothing queues, by Little's law, and
// waiting those of them that are off the CPU.
func (t traffic) busy() float64    { return min(t.rate*t.cpu.Mean, t.cores) + t.waiting() }
func (t traffic) waiting() float64 { return t.rate * t.wait.Mean }

// isBrief reports whether visits take less time than their hand-over, which leaves the model no delay to save.
func (t traffic) isBrief() bool { return t.cpu.Mean+t.wait.Mean < 2*handOver }

// runsBestAlone reports whether visits finish soonest with a core each. Go interleaves visits that outlast a time
// slice. If they are alike and hardly wait, that delays them all and lets none finish sooner. A single core is left
// out, since with one worker nothing could overtake a rare long visit.
func (t traffic) runsBestAlone() bool {
	// A wait of up to negligibleWait of the CPU time idles the cores less than sharing them would delay the visits.
	const negligibleWait = 0.02
	// Visits that vary by more than alikeSCV may include short ones, which gain by overtaking.
	const alikeSCV = 0.25
	return t.cpu.Mean > model.GoSlice && t.cpu.SCV < alikeSCV && t.wait.Mean < negligibleWait*t.cpu.Mean && t.cores > 1
}

// predict returns the mean response time with the given workers, which is infinite if they are too
// few, and whether they keep the capacity that the traffic needs.
func (t traffic) predict(workers int) (response float64, keepsCapacity bool) {
	full := t.cores / t.cpu.Mean
	p, err := model.Network{Cores: t.cores, Slice: model.GoSlice, Stages: []model.Stage{
		{Workers: workers, Arrivals: min(t.rate, heavyLoad*full), CPU: t.cpu, Wait: t.wait},
	}}.Predict()
	if err != nil {
		return math.Inf(1), false
	}
	return p.Mean, p.Capacity >= keptCapacity*min(t.rate, full)
}

// leastDelay tries ever larger sizes, from the fewest workers that can pass the traffic, and stops
// where more no longer shorten the response time. With uniform jobs it stops at once, since sharing
// cores only makes them all late. With a few huge jobs it goes on until the small ones can overtake
// them. It reports false if the model has no answer.
func (t traffic) leastDelay() (workers int, ok bool) {
	const rungs, rungsPerDeviation = 16, 4
	// However light the load, two visits may overlap, and one more worker lets the next start
	// without a gap.
	fewest := int(max(math.Round(t.busy()), min(math.Ceil(t.cores), 2))) + 1
	if t.busy() < rarelyBusy {
		return fewest, true
	}
	unit := max(1, int(math.Sqrt(t.busy())/rungsPerDeviation))
	least := math.Inf(1)
	for rung, extra := 0, 0; rung < rungs; rung, extra = rung+1, extra+max(unit, extra/2) {
		response, keepsCapacity := t.predict(fewest + extra)
		if !keepsCapacity {
			continue
		}
		if response >= (1-sameDelay)*least {
			break
		}
		workers, least = fewest+extra, response
	}
	return workers, workers > 0
}

// modelled is the traffic with its wait cut to what the model solves quickly.
func (t traffic) modelled() traffic {
	t.wait.Mean = min(t.wait.Mean, mostModelled/t.rate)
	return t
}

func (t traffic) resembles(other traffic) bool {
	near := func(a, b float64) bool { return a <= worthSearching*b && b <= worthSearching*a }
	return near(t.cores, other.cores) && near(t.rate*t.cpu.Mean, other.rate*other.cpu.Mean) && near(t.busy(), other.busy()) &&
		near(1+t.cpu.SCV, 1+other.cpu.SCV) && near(1+t.wait.SCV, 1+other.wait.SCV)
}

// delayChange says what a resize does to the mean time that a visit spends queueing
// for a worker or a core. It is empty if there is nothing to compare.
func (t traffic) delayChange(from, to int) string {
	if from == 0 || from == to || !(t.rate > 0) || t.isBrief() || t != t.modelled() {
		return ""
	}
	delay := func(workers int) float64 {
		response, _ := t.predict(workers)
		return max(0, response-t.cpu.Mean-t.wait.Mean)
	}
	switch before, after := delay(from), delay(to); {
	case math.IsInf(after, 1):
		return ""
	case math.IsInf(before, 1):
		return fmt.Sprintf("; %d could not keep up", from)
	case brief(before) == brief(after):
		return ""
	default:
		return fmt.Sprintf("; the predicted time in queues goes from %v to %v", brief(before), brief(after))
	}
}

// staffing gives the door and the stages their sizes of least predicted delay.
type staffing struct {
	door   sizer
	stages []sizer
	// factor widens the door and all the stages together, and searched says that a single limit has been
	// solved since it was chosen.
	factor     int
	searched   bool
	searches   float64 // recent searches, less one for each searchSpacing since
	overloaded bool    // arrivals exceed the CPU's capacity
	backlog    bool    // jobs with no deadline are queued, so throughput matters and their delay does not
	// blind turns the search off, and leaves every size to model.Staff.
	blind bool
}

// A sizer answers for one limit at every step, from its last search: the spare
// workers grow as the square root of the busy ones.
type sizer struct {
	searched traffic
	spare    float64 // in square roots of the busy workers; 0 until a search succeeds

	traffic  traffic // as last asked about
	answer   int
	exact    bool // the answer is one worker for each core, and any more would add delay
	previous int  // the limit's size in the last plan
}

// IgnoreDelay turns off the search for the least delay, so that a benchmark can show what the
// search gains.
func (a *adaptive) IgnoreDelay() { a.staffing.blind = true }

// begin starts a step, and returns the jobs in flight for the traffic of whole
// jobs, or 0 if that is unknown.
func (s *staffing) begin(jobs traffic, e *estimator.Estimates) int {
	s.stages = append(s.stages, make([]sizer, max(0, len(e.Stages)-len(s.stages)))...)
	s.searches = max(0, s.searches-e.Elapsed.Seconds()/searchSpacing)
	s.backlog = hasBacklog(e)
	s.overloaded = e.Rate > mostCPUCapacity(e)
	if !e.Known {
		s.door = sizer{previous: s.door.previous}
		return 0
	}
	s.size(&s.door, jobs)
	if s.backlog {
		s.door.answer += jobs.bunchAllowance()
	}
	return s.widened(s.door.answer)
}

// bunchAllowance returns the further jobs in flight that a backlog is given. Short jobs whose waits end
// together run together and then all wait again, which leaves the cores idle. The allowance is at most half a
// time slice of work for each core, so that other goroutines are hardly delayed.
func (t traffic) bunchAllowance() int {
	if t.cpu.Mean == 0 {
		return 0
	}
	return int(min(t.waiting(), t.cores*model.GoSlice/t.cpu.Mean) / 2)
}

// forStage returns the workers for a stage's traffic. By the Golden Rule the entry
// must be the narrowest point, so a stage also has its share of the door's size.
// With less, jobs bunch behind it, and then all wait while the cores stand idle.
func (s *staffing) forStage(index int, t traffic) int {
	workers := s.size(&s.stages[index], t)
	// Where jobs mostly compute, little of the door's size is for their waits.
	door := s.door.traffic
	if all := max(door.waiting(), door.busy()-door.waiting()); all > 0 && !s.blind {
		workers = max(workers, int(math.Round(float64(s.door.answer)*min(1, t.waiting()/all))))
	}
	// Visits so short that every admitted job could make one within a time slice cannot crowd the cores. Fewer
	// workers would only be held by goroutines that have yet to be run.
	if s.backlog && float64(s.door.answer)*t.cpu.Mean < model.GoSlice {
		workers = max(workers, s.door.answer)
	}
	s.stages[index].answer = workers
	return s.widened(workers)
}

func (s *staffing) size(z *sizer, t traffic) int {
	const mostWorkers = 1 << 30
	// In overload every worker is always busy, and jobs that share the cores only
	// keep arrivals in Go's run queue, where they can be neither refused nor ordered.
	// So huge jobs then add only the few workers that the closed form allows for them.
	overtaking := 0
	if s.overloaded {
		overtaking = model.Staff(t.rate, t.cpu, t.wait, t.cores)
		t.cpu.SCV = 0
		overtaking -= model.Staff(t.rate, t.cpu, t.wait, t.cores)
	}
	if t.isBrief() {
		z.searched, z.spare = traffic{}, 0
	} else if m := t.modelled(); !s.blind && t.rate > 0 && s.searches+1 <= firstSearches && !m.resembles(z.searched) {
		s.searches, s.searched = s.searches+1, true
		z.searched, z.spare = m, 0
		if workers, ok := m.leastDelay(); ok {
			z.spare = (float64(workers) - m.busy()) / math.Sqrt(1+m.busy())
		}
	}
	if workers := math.Round(t.busy() + z.spare*math.Sqrt(1+t.busy())); z.spare > 0 && workers >= 1 {
		z.answer = int(min(workers, mostWorkers))
	} else {
		z.answer = model.Staff(t.rate, t.cpu, t.wait, t.cores)
	}
	z.traffic, z.answer = t, z.answer+overtaking
	// In overload a spare worker lets a cheap class pass a costly one.
	z.exact = t.runsBestAlone() && !s.blind && !s.overloaded
	if z.exact {
		z.answer = int(math.Ceil(t.cores))
	}
	return z.answer
}

// explain adds the predicted delay to the reason of each size that the plan changes.
// The model takes waits as given, so it has nothing to say where a stage has met its
// ceiling and jobs queue in a dependency or behind a cap.
func (s *staffing) explain(plan *Plan, e *estimator.Estimates) {
	add := func(z *sizer, size *Size, modelled bool) {
		if modelled && !s.blind {
			size.Reason += z.traffic.delayChange(z.previous, size.Workers)
		}
		z.previous = size.Workers
	}
	below := func(s *estimator.Stage, size Size) bool { return s.Ceiling() == 0 || size.Workers < s.Ceiling() }
	allFree := below(&e.Door, plan.Door)
	for i := range plan.Stages {
		free := below(&e.Stages[i], plan.Stages[i])
		allFree = allFree && free
		add(&s.stages[i], &plan.Stages[i], free)
	}
	add(&s.door, &plan.Door, allFree)
}
