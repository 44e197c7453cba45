package policy_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/model"
	"github.com/tandem-pool/tandem/policy"
)

func oneStage(cores, cpu, scv, wait float64) estimator.Estimates {
	e := tandem([2]float64{cpu, wait})
	e.CPU.Cores, e.CPU.Share, e.Stages[0].CPU.SCV, e.JobCPU.SCV = cores, cores, scv, scv
	e.Rate = 0.85 * e.CPUCapacity()
	return e
}

func TestDefaultSizeHasNearlyTheLeastDelayOfAny(t *testing.T) {
	for _, e := range []estimator.Estimates{
		oneStage(2, 25, 0.1, 0), oneStage(2, 10, 8, 0), oneStage(2, 5, 40, 0), oneStage(16, 25, 0.1, 0),
		oneStage(16, 10, 8, 0), oneStage(2, 4, 0.1, 10), oneStage(8, 10, 10, 50), oneStage(2, 0.05, 1, 100),
	} {
		mean := func(workers int) float64 {
			p, err := model.Network{Cores: e.CPU.Cores, Slice: model.GoSlice, Stages: []model.Stage{
				{Workers: workers, Arrivals: 0.85 * e.CPUCapacity(), CPU: e.JobCPU, Wait: e.JobWait},
			}}.Predict()
			if err != nil {
				return 1e9
			}
			return p.Mean
		}
		var swept []float64
		for workers := 1; workers < 10_000; workers += 1 + workers/8 {
			swept = append(swept, mean(workers))
		}
		plan := policy.Default().Plan(e)
		workers := min(plan.Door.Workers, plan.Stages[0].Workers)
		if got, least := mean(workers), slices.Min(swept); got > 1.1*least {
			t.Errorf("%v cores, %+v CPU, %+v wait: %d workers give a mean of %.4g s, and the best %.4g", e.CPU.Cores, e.JobCPU, e.JobWait, workers, got, least)
		}
	}
}

func TestResizeGivesThePredictedDelayBeforeAndAfter(t *testing.T) {
	p := policy.Default()
	alike := p.Plan(oneStage(2, 10, 0, 0)).Stages[0]
	e := oneStage(2, 10, 20, 0)
	e.Stages[0].Busy = alike.Workers
	varied := p.Plan(e).Stages[0]
	if alike.Workers != 3 || varied.Workers < 16 {
		t.Errorf("%d workers for jobs that are alike, and %d once a few are huge", alike.Workers, varied.Workers)
	}
	delays := regexp.MustCompile(`time in queues goes from (\S+) to (\S+)$`).FindStringSubmatch(varied.Reason)
	if delays == nil {
		t.Fatalf("the reason is %q", varied.Reason)
	}
	before, _ := time.ParseDuration(delays[1])
	if after, _ := time.ParseDuration(delays[2]); after <= 0 || after > before/2 {
		t.Errorf("the reason is %q, want the delay at least halved", varied.Reason)
	}
	if standing := p.Plan(e).Stages[0]; strings.Contains(standing.Reason, "delay") {
		t.Errorf("a size that stands has the reason %q", standing.Reason)
	}
}

func TestLongJobsThatAreAlikeGetOneWorkerForEachCore(t *testing.T) {
	for _, cores := range []int{2, 16} {
		plan := policy.Default().Plan(oneStage(float64(cores), 50, 0.1, 0))
		if plan.Door.Workers != cores || plan.Stages[0].Workers != cores {
			t.Errorf("%d cores have %d jobs in flight and %d workers", cores, plan.Door.Workers, plan.Stages[0].Workers)
		}
	}
}

func TestOneWorkerForEachCoreGrowsOnlyIfTheCoresStayIdle(t *testing.T) {
	p, e := policy.Default(), oneStage(2, 50, 0.1, 0)
	e.Elapsed, e.Service, e.Queued, e.CPU.Room = 10*time.Millisecond, 70*time.Millisecond, 5, 40
	e.InFlight = p.Plan(e).Door.Workers
	var sizes []int
	for range 10 {
		sizes = append(sizes, p.Plan(e).Door.Workers)
	}
	if sizes[3] != 2 || sizes[9] <= 2 {
		t.Errorf("the sizes at each 10 ms are %v, want 2 at first and then more", sizes)
	}
}

func TestHugeJobsWidenNothingMuchInOverload(t *testing.T) {
	e := oneStage(2, 10, 20, 0)
	e.Rate = 2 * e.CPUCapacity()
	if got, most := policy.Default().Plan(e).Door.Workers, model.Staff(200, e.JobCPU, e.JobWait, 2); got > most {
		t.Errorf("%d jobs in flight, want at most %d", got, most)
	}
}

func TestIgnoringDelayLeavesTheClosedForm(t *testing.T) {
	p, e := policy.Default(), oneStage(2, 10, 20, 0)
	p.(interface{ IgnoreDelay() }).IgnoreDelay()
	if got, want := p.Plan(e).Door.Workers, model.Staff(200, e.JobCPU, e.JobWait, 2); got != want {
		t.Errorf("%d jobs in flight, want %d", got, want)
	}
}

// The demands move by a fifth at every step, so that every search is wanted.
func BenchmarkPlanWithRestlessDemands(b *testing.B) {
	p, steps := policy.Default(), [...]estimator.Estimates{oneStage(8, 1, 4, 50), oneStage(8, 1.2, 5, 50), oneStage(8, 1.45, 6, 50)}
	for i := 0; b.Loop(); i++ {
		e := steps[i%len(steps)]
		e.Elapsed = 4 * time.Millisecond
		p.Plan(e)
	}
}

func TestOnlyABacklogOfShortJobsGetsRoomForBunches(t *testing.T) {
	plans := func(cpu float64) (requests, backlog policy.Plan) {
		e := tandem([2]float64{cpu, 0}, [2]float64{0, 100 * cpu})
		e.Rate, e.Queued = 2*e.CPUCapacity(), 1
		e.RecentRate = e.Rate
		backlog = policy.Default().Plan(e)
		e.Budget = time.Second
		return policy.Default().Plan(e), backlog
	}
	requests, backlog := plans(0.025)
	if door := backlog.Door.Workers; door < requests.Door.Workers*5/4 || backlog.Stages[0].Workers < door {
		t.Errorf("short jobs get %+v as a backlog, and %+v as requests", backlog, requests)
	}
	requests, backlog = plans(20)
	if backlog.Door.Workers > requests.Door.Workers+1 || backlog.Stages[0].Workers != requests.Stages[0].Workers {
		t.Errorf("long jobs get %+v as a backlog, and %+v as requests", backlog, requests)
	}
}

func TestStagesAreWidenedTogetherIfThatShortensTheWholeNetworksDelay(t *testing.T) {
	e := tandem([2]float64{2.6, 0}, [2]float64{13, 0})
	e.CPU.Cores, e.CPU.Share = 3, 3
	e.Stages[0].CPU.SCV, e.Stages[1].CPU.SCV, e.JobCPU.SCV = 0.6, 2.5, 1.75
	e.Stages[0].Next = map[int]float64{1: 1}
	e.Rate = 0.8 * e.CPUCapacity()
	e.RecentRate = e.Rate
	// A limit grows only while it is in use.
	e.InFlight, e.Stages[0].Busy, e.Stages[1].Busy = 4, 4, 4
	mean := func(plan policy.Plan) float64 {
		e.Limit, e.Stages[0].Workers, e.Stages[1].Workers = plan.Door.Workers, plan.Stages[0].Workers, plan.Stages[1].Workers
		prediction, err := e.Network().Predict()
		if err != nil {
			t.Fatal(err)
		}
		return prediction.Mean
	}
	p := policy.Default()
	alone := mean(p.Plan(e))
	if together := mean(p.Plan(e)); together > 0.9*alone {
		t.Errorf("the mean is %.4g s with limits that were solved alone, and %.4g s a step later", alone, together)
	}
}
