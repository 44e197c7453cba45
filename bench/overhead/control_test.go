package overhead

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
)

// BenchmarkControlStep times the estimator and the default policy on windows
// from a saturated pool of 50 stages. The target is under 1 ms.
func BenchmarkControlStep(b *testing.B) {
	const stages, variety, warmUp = 50, 16, 200
	random := rand.New(rand.NewPCG(1, 2))
	windows := make([]estimator.Window, variety)
	for i := range windows {
		windows[i] = saturatedWindow(random, stages)
	}
	var estimates estimator.Estimator
	decide, steps := policy.Default(), 0
	step := func() estimator.Estimates {
		steps++
		known := estimates.Observe(windows[steps%variety])
		decide.Plan(known)
		return known
	}
	for range warmUp {
		step()
	}
	if !step().Known {
		b.Fatal("the estimator still knows too little, so the policy would have nothing to do")
	}

	var took []time.Duration
	b.ReportAllocs()
	for b.Loop() {
		start := time.Now()
		step()
		took = append(took, time.Since(start))
	}
	slices.Sort(took)
	b.ReportMetric(float64(took[len(took)*99/100]), "p99-ns")
}

// saturatedWindow is 20 ms of a chain of stages that fill two cores, with every
// visit sampled. Every other stage also waits.
func saturatedWindow(random *rand.Rand, stages int) estimator.Window {
	const length, jobs, cores, wait = 20 * time.Millisecond, 32, 2, 2 * time.Millisecond
	meanCPU := cores * length / time.Duration(jobs*stages)
	window := estimator.Window{
		Length: length, Arrivals: jobs * 3 / 2, Finished: jobs, InFlight: 100, Limit: 100, Queued: 50,
		CPU: estimator.CPUWindow{Cores: cores, Used: cores * length, Runnable: 8},
	}
	service := make([]time.Duration, jobs)
	for stage := range stages {
		visits := make([]estimator.Visit, jobs)
		for job := range visits {
			cpu := time.Duration(random.ExpFloat64() * float64(meanCPU))
			wall := cpu + time.Duration(stage%2)*wait
			visits[job] = estimator.Visit{Wall: wall, CPU: cpu, Probed: job%4 == 0, From: stage - 1, Runnable: 8}
			service[job] += wall
		}
		window.Stages = append(window.Stages, estimator.StageWindow{
			Occupancy: estimator.Occupancy{Name: strconv.Itoa(stage), Workers: 12, Busy: 4 * (stage % 2)},
			Finished:  jobs, Visits: visits,
		})
	}
	for _, took := range service {
		window.Jobs = append(window.Jobs, estimator.Job{Service: took, Last: stages - 1})
	}
	return window
}
