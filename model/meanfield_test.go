package model_test

import (
	"math"
	"slices"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

func oneQueue(smoothing, rate float64, service model.Demand) model.MeanField {
	return model.MeanField{
		Queues:  []model.Queue{{Name: "cpu", Cores: 1, Smoothing: smoothing}},
		Classes: []model.Class{{Name: "get", Service: service, Arrivals: rate}},
	}
}

// mixed has open classes with random routing, and a closed pair that thinks and computes.
func (r random) mixed() model.MeanField {
	m := model.MeanField{Queues: []model.Queue{
		{Cores: math.Inf(1)}, {Cores: r.between(1, 4), Smoothing: r.between(1, 5)}, {Cores: r.between(1, 4)},
	}}
	service := func() model.Demand { return model.Demand{Mean: r.between(0.2, 2), SCV: r.between(0.3, 10)} }
	for _, row := range r.routing(3) {
		m.Classes = append(m.Classes, model.Class{Queue: r.IntN(3), Service: service(), Arrivals: 0.015})
		m.Routing = append(m.Routing, append(row, 0, 0))
	}
	m.Classes = append(m.Classes,
		model.Class{Queue: 0, Service: service(), Population: r.between(1, 20)},
		model.Class{Queue: 1 + r.IntN(2), Service: service()})
	m.Routing = append(m.Routing, []float64{0, 0, 0, 0, 1}, []float64{0, 0, 0, 0.7, 0.3})
	return m
}

func TestOneQueuePlainAndSmoothed(t *testing.T) {
	for smoothing, want := range map[float64]float64{0: 0.6, 1: 1.5} {
		m := oneQueue(smoothing, 0.6, exponential(1))
		near(t, "equilibrium", must(m.Equilibrium()).Jobs[0], want, 1e-9)
		near(t, "end of the trajectory", must(m.Trajectory(nil, []float64{500}))[0][0], want, 1e-5)
	}
}

func TestTrajectoryOfADelayIsExact(t *testing.T) {
	m := oneQueue(0, 3, exponential(2))
	m.Queues[0].Cores = math.Inf(1)
	times := []float64{0, 0.1, 1, 5}
	for i, state := range must(m.Trajectory([]float64{10}, times)) {
		within(t, "jobs", state[0], 6+4*math.Exp(-times[i]/2), 1e-4)
	}
}

func TestTrajectoryEndsAtTheEquilibrium(t *testing.T) {
	forSeeds(t, 6, func(r random) {
		m := r.mixed()
		e := must(m.Equilibrium())
		allNear(t, "jobs", must(m.Trajectory(nil, []float64{1e5}))[0], e.Jobs, 1e-3)
		within(t, "closed population", e.Jobs[3]+e.Jobs[4], m.Classes[3].Population, 1e-9)
	})
}

func TestTrajectoryTakesFarApartTimeScales(t *testing.T) {
	m := model.MeanField{
		Queues:  []model.Queue{{Cores: 2, Smoothing: 2}, {Cores: math.Inf(1)}},
		Classes: []model.Class{{Service: exponential(1e-6), Arrivals: 100}, {Queue: 1, Service: exponential(60)}},
	}
	within(t, "waiting jobs", must(m.Trajectory(nil, []float64{86400}))[0][1], 6000, 1e-5)
}

func TestPhasesHaveTheMeanAndSCVOfTheDemand(t *testing.T) {
	for _, scv := range []float64{0.05, 0.25, 0.4, 0.9, 1, 1.5, 6} {
		d := must(must(oneQueue(0, 0.1, model.Demand{Mean: 2, SCV: scv}).Equilibrium()).Response([]int{0}, nil))
		var mean, second float64
		const growth = 0.1 // of time, from one point of the quadrature to the next
		for at := 1e-5; at < 500; at *= math.Exp(growth) {
			area := (1 - d.CDF(at)) * at * growth
			mean, second = mean+area, second+2*at*area
		}
		within(t, "mean", mean, 2, 1e-4)
		within(t, "SCV", second/4-1, scv, 1e-3)
	}
}

func TestResponseOverASubsetOfClasses(t *testing.T) {
	m := model.MeanField{
		Queues: []model.Queue{{Cores: 1, Smoothing: 1}},
		Classes: []model.Class{
			{Service: exponential(1), Arrivals: 0.1}, {Service: exponential(2)}, {Service: exponential(2)},
		},
	}
	e := must(m.Equilibrium()) // at load 0.5 everything takes twice as long
	erlang := must(e.Response([]int{1, 2}, nil))
	near(t, "mean", erlang.Mean(), 8, 1e-9)
	near(t, "CDF", erlang.CDF(4), 1-2/math.E, 1e-9)
	within(t, "p99 of the last class", must(e.Response([]int{1, 2}, []float64{0, 7})).Quantile(0.99), 4*math.Log(100), 1e-4)
	near(t, "mean of all", must(e.Response([]int{0, 1, 2}, nil)).Mean(), 10, 1e-9)
}

func TestResponseDistributionsAreValid(t *testing.T) {
	forSeeds(t, 10, func(r random) {
		d := must(must(r.mixed().Equilibrium()).Response(r.Perm(4)[:1+r.IntN(3)], nil))
		if d.CDF(0) != 0 || d.CDF(math.Inf(1)) != 1 {
			t.Errorf("the CDF runs from %v to %v", d.CDF(0), d.CDF(math.Inf(1)))
		}
		for _, q := range []float64{0.01, 0.5, 0.99} {
			near(t, "CDF of the quantile", d.CDF(d.Quantile(q)), q, 1e-4)
		}
	})
}

func TestSmoothingIsFittedFromSamples(t *testing.T) {
	var geometric []float64 // an M/M/1 queue at load 0.5
	for jobs := range 14 {
		geometric = append(geometric, slices.Repeat([]float64{float64(jobs)}, 1<<(13-jobs))...)
	}
	near(t, "p of M/M/1", must(model.FitSmoothing(1, geometric)), 1, 0.005)
	if p := must(model.FitSmoothing(4, []float64{1, 2, 3})); p < 20 {
		t.Errorf("p = %v for a queue that never shares, want a sharp corner", p)
	}
	wantError(t, errorOf(model.FitSmoothing(1, nil)), model.ErrInvalid, "samples")
	wantError(t, errorOf(model.FitSmoothing(1, []float64{1, math.NaN()})), model.ErrInvalid, "sample 1")
}

func TestMeanFieldRefusals(t *testing.T) {
	for words, spoil := range map[string]func(*model.MeanField){
		`"cpu": Cores`:             func(m *model.MeanField) { m.Queues[0].Cores = 0 },
		`"cpu": its Smoothing`:     func(m *model.MeanField) { m.Queues[0].Smoothing = math.NaN() },
		`"get": its Queue`:         func(m *model.MeanField) { m.Classes[0].Queue = 1 },
		`"get": Service.Mean`:      func(m *model.MeanField) { m.Classes[0].Service.Mean = 0 },
		`"get": jobs from outside`: func(m *model.MeanField) { m.Routing = [][]float64{{1}} },
		`"get": it has a Popul`:    func(m *model.MeanField) { m.Classes[0].Population = 1 },
	} {
		m := oneQueue(1, 0.5, exponential(1))
		spoil(&m)
		wantError(t, errorOf(m.Equilibrium()), model.ErrInvalid, words)
	}
	wantError(t, errorOf(oneQueue(1, 1, exponential(1)).Equilibrium()), model.ErrUnstable, `"cpu"`)

	closed := oneQueue(1, 0, exponential(1))
	closed.Classes[0].Population, closed.Routing = 3, [][]float64{{1}}
	e := must(closed.Equilibrium())
	wantError(t, errorOf(e.Response(nil, nil)), model.ErrInvalid, "no class")
	wantError(t, errorOf(e.Response([]int{1}, nil)), model.ErrInvalid, "class 1")
	wantError(t, errorOf(e.Response([]int{0, 0}, nil)), model.ErrInvalid, "twice")
	wantError(t, errorOf(e.Response([]int{0}, nil)), model.ErrInvalid, "no job enters")
	wantError(t, errorOf(e.Response([]int{0}, []float64{1})), model.ErrInvalid, "never leave")
}
