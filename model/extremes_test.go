package model_test

import (
	"math"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

func (r random) extreme() float64 {
	return pick(r, 0, math.SmallestNonzeroFloat64, 1e-200, 1e-30, 1e-12, 1, 1, 1, 1e12, 1e30)
}

func (r random) extremeDemand() model.Demand {
	return model.Demand{Mean: r.extreme(), SCV: r.extreme()}
}

func checkFigures[T any](t *testing.T, input T) func(string, error, ...float64) {
	return func(method string, _ error, figures ...float64) {
		for _, figure := range figures {
			if !(figure >= 0) {
				t.Errorf("%s gives %v for %+v", method, figures, input)
				return
			}
		}
	}
}

func TestExtremeNetworksNeverGiveNaN(t *testing.T) {
	forSeeds(t, 100, func(r random) {
		n := model.Network{Cores: pick(r, 1e-30, 1, 3, 1e30), Slice: r.extreme(), Burstiness: r.extreme(), InFlight: pick(r, 0, 2)}
		for range 1 + r.IntN(3) {
			n.Stages = append(n.Stages, model.Stage{Workers: pick(r, 1, 7, model.Unlimited), CPU: r.extremeDemand(), Wait: r.extremeDemand()})
		}
		if capacity, err := n.Capacity(); err == nil && r.IntN(2) == 0 {
			n = n.AtRate(capacity / 2)
		} else {
			n = n.AtRate(r.extreme())
		}
		answers(n, checkFigures(t, n))
	})
}

func TestExtremeSeparableNetworksNeverGiveNaN(t *testing.T) {
	forSeeds(t, 300, func(r random) {
		var network model.Separable
		for range 1 + r.IntN(3) {
			network = append(network, model.Center{Servers: pick(r, 1, 3, model.Unlimited), Visits: r.extreme(), Service: r.extreme()})
		}
		check, rate := checkFigures(t, network), r.extreme()
		s, err := network.Open(rate)
		check("Open", err, s.Response, s.Capacity)
		s, err = network.Closed(pick(r, 1, 5))
		check("Closed", err, s.Response, s.Throughput)
		probabilities, err := network.Occupancy(rate, pick(r, 0, 5, math.MaxInt))
		check("Occupancy", err, probabilities...)
	})
}

func TestExtremeMeanFieldsNeverGiveNaN(t *testing.T) {
	forSeeds(t, 40, func(r random) {
		m := model.MeanField{Routing: [][]float64{{0.5, 0, 0}, {0, 0, 1}, {0, 1, 0}}}
		for range 2 {
			m.Queues = append(m.Queues, model.Queue{Cores: pick(r, 1e-30, 1, 1e30, math.Inf(1)), Smoothing: pick(r, 0, 0.05, 1, 1000)})
		}
		for range 3 {
			m.Classes = append(m.Classes, model.Class{Queue: r.IntN(2), Service: model.Demand{Mean: pick(r, 1e-30, 1, 1e30), SCV: pick(r, 0.5, 1, 1e30)}})
		}
		m.Classes[0].Arrivals, m.Classes[1].Population = r.extreme(), r.extreme()
		check := checkFigures(t, m)
		e, err := m.Equilibrium()
		check("Equilibrium", err, e.Jobs...)
		d, err := e.Response([]int{0, 1}, []float64{1, 1})
		check("Response", err, d.Mean(), d.CDF(1), d.Quantile(0.5))
	})
}
