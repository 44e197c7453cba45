package model_test

import (
	"errors"
	"math"
	"reflect"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

// answers calls every method of n. Each gives its figures and its error.
func answers(n model.Network, visit func(method string, err error, figures ...float64)) {
	p, err := n.Predict()
	visit("Predict", err, p.Mean, p.Capacity, p.Utilization, p.DelayProbability, p.Quantile(0), p.Quantile(0.99), p.Quantile(1), p.Quantile(math.NaN()))
	h, err := n.HeavyTraffic()
	visit("HeavyTraffic", err, h.MeanResponse, h.DelayProbability, h.CriticalWorkload, h.GeneralCriticalWorkload)
	visit("Lift", err, h.Lift(1)...)
	visit("MeanJobs", err, h.MeanJobs()...)
	visit("JobsTail", err, h.JobsTail(2)...)
	figures, err := n.Throughput()
	visit("Throughput", err, figures...)
	figures, err = n.Visits()
	visit("Visits", err, figures...)
	s, err := n.Stability()
	visit("Stability", err, s.Capacity)
	figure, err := n.Capacity()
	visit("Capacity", err, figure)
	figure, err = n.DrainTime(10)
	visit("DrainTime", err, figure)
	goal := model.Goal{Latency: 1 + 2*p.Mean}
	figure, err = n.MaxRate(goal)
	visit("MaxRate", err, figure)
	figure, err = n.CoresFor(goal)
	visit("CoresFor", err, figure)
	visit("GoldenSizes", errorOf(n.GoldenSizes(1)))
	visit("LeastDelaySizes", errorOf(n.LeastDelaySizes()))
}

func parseAndStore() model.Network {
	n := cpuTandem(0.1, []float64{1, 2}, []int{2, 2})
	n.Stages[0].Name, n.Stages[1].Name = "parse", "store"
	return n
}

func TestNonsenseGetsAnErrorThatNamesItsCause(t *testing.T) {
	for words, spoil := range map[string]func(*model.Network){
		"0 stages":                         func(n *model.Network) { n.Stages = nil },
		"257 stages":                       func(n *model.Network) { n.Stages = make([]model.Stage, model.MaxStages+1) },
		"Cores is 0":                       func(n *model.Network) { n.Cores = 0 },
		"Slice is -1":                      func(n *model.Network) { n.Slice = -1 },
		"Burstiness is NaN":                func(n *model.Network) { n.Burstiness = math.NaN() },
		"InFlight is -1":                   func(n *model.Network) { n.InFlight = -1 },
		`"store": it has 0 workers`:        func(n *model.Network) { n.Stages[1].Workers = 0 },
		`"parse": Arrivals is +Inf`:        func(n *model.Network) { n.Stages[0].Arrivals = math.Inf(1) },
		`"store": CPU.Mean is -2`:          func(n *model.Network) { n.Stages[1].CPU.Mean = -2 },
		`"store": Wait.SCV is NaN`:         func(n *model.Network) { n.Stages[1].Wait.SCV = math.NaN() },
		"Routing has 1 rows":               func(n *model.Network) { n.Routing = [][]float64{{0, 1}} },
		`"store": its routing row has 1`:   func(n *model.Network) { n.Routing = [][]float64{{0, 1}, {0}} },
		`to stage "store" is -0.5`:         func(n *model.Network) { n.Routing = [][]float64{{0, -0.5}, {0, 0}} },
		`"parse": its routing row sums to`: func(n *model.Network) { n.Routing = [][]float64{{0.5, 0.6}, {0, 0}} },
		`"store": the routing has no exit`: func(n *model.Network) { n.Routing = [][]float64{{0, 0.5}, {0, 1}} },
	} {
		n := parseAndStore()
		spoil(&n)
		answers(n, func(method string, err error, _ ...float64) {
			if method != "CoresFor" || n.Cores > 0 { // which does not read Cores
				wantError(t, err, model.ErrInvalid, words)
			}
		})
	}
}

func TestOverloadHasNoSteadyState(t *testing.T) {
	n := parseAndStore().AtRate(1.0 / 3)
	wantError(t, errorOf(n.Predict()), model.ErrUnstable, "the cores")
	wantError(t, errorOf(n.HeavyTraffic()), model.ErrUnstable, `"store"`)
	wantError(t, errorOf(n.LeastDelaySizes()), model.ErrUnstable, "the cores")
	n = parseAndStore()
	n.Stages[1].Wait.Mean = 20
	wantError(t, errorOf(n.Predict()), model.ErrUnstable, `"store"`)
	n.InFlight = 1
	wantError(t, errorOf(n.Predict()), model.ErrUnstable, "in flight")
}

func TestNoMethodChangesTheNetwork(t *testing.T) {
	build := func() model.Network {
		n := parseAndStore()
		n.Cores, n.Slice, n.Routing = 0.5, 1, [][]float64{{0, 1}, {0.1, 0}}
		return n
	}
	n := build()
	answers(n, func(string, error, ...float64) {})
	if n.AtRate(5); !reflect.DeepEqual(n, build()) {
		t.Errorf("the network became %+v", n)
	}
}

func pick[T any](r random, values ...T) T { return values[r.IntN(len(values))] }

// odd draws what live estimates can hold: zeros, wild ratios, and stages that nobody visits.
func (r random) odd() model.Network {
	demand := func() model.Demand {
		return model.Demand{Mean: pick(r, 0, 0, 1e-9, 1e-4, 0.01, 0.01, 3), SCV: pick(r, 0, 1e-9, 1, 1.0001, 50, 1e6)}
	}
	n := model.Network{
		Cores: pick(r, 0.01, 1, 1.5, 2, 64), Slice: pick(r, 0, model.GoSlice),
		Burstiness: pick(r, 0, 0.5, 3, 1000), InFlight: pick(r, 0, 0, 1, 50, model.Unlimited),
	}
	for range 1 + r.IntN(4) {
		n.Stages = append(n.Stages, model.Stage{Workers: pick(r, 1, 2, 300, 1<<40, model.Unlimited), CPU: demand(), Wait: demand()})
	}
	for range len(n.Stages) * r.IntN(2) {
		row := make([]float64, len(n.Stages))
		row[r.IntN(len(row))] = pick(r, 0, 1e-12, 0.5, 0.999)
		n.Routing = append(n.Routing, row)
	}
	return n.AtRate(min(1e3, must(n.Capacity())) * pick(r, 0, 1e-12, 0.5, 0.9, 0.99, 2))
}

func TestOddNetworksGetAFigureOrAnErrorAndNeverNaN(t *testing.T) {
	t.Parallel()
	forSeeds(t, 60, func(r random) {
		n := r.odd()
		answers(n, func(method string, err error, figures ...float64) {
			known := errors.Is(err, model.ErrInvalid) || errors.Is(err, model.ErrUnstable) || errors.Is(err, model.ErrUnreachable)
			if err != nil && (!known || method == "Predict" && errors.Is(err, model.ErrInvalid)) {
				t.Errorf("%s: %v", method, err)
			}
			for _, figure := range figures {
				if !(figure >= 0) {
					t.Errorf("%s gives %v for %+v", method, figures, n)
				}
			}
		})
	})
}
