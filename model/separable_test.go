package model_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tandem-pool/tandem/model"
)

func singleServers(visits, service []float64) model.Separable {
	var s model.Separable
	for i := range visits {
		s = append(s, model.Center{Servers: 1, Visits: visits[i], Service: service[i]})
	}
	return s
}

func columns(s model.Solution) (throughput, utilization, residence, jobs []float64) {
	for _, c := range s.Centers {
		throughput, utilization = append(throughput, c.Throughput), append(utilization, c.Utilization)
		residence, jobs = append(residence, c.Residence), append(jobs, c.Jobs)
	}
	return throughput, utilization, residence, jobs
}

func TestOpenNetworkOfArdagnasSlides(t *testing.T) {
	network := singleServers([]float64{5, 2.5, 1.5}, []float64{0.08, 0.15, 0.2})
	s := must(network.Open(2))
	_, utilization, residence, jobs := columns(s)
	allNear(t, "U", utilization, []float64{0.8, 0.75, 0.6}, 1e-12)
	allNear(t, "R", residence, []float64{2, 1.5, 0.75}, 1e-12)
	allNear(t, "N", jobs, []float64{4, 3, 1.5}, 1e-12)
	near(t, "capacity", s.Capacity, 2.5, 1e-12)
	wantError(t, errorOf(network.Open(2.5)), model.ErrUnstable, "center 0")
}

func TestClosedNetworkOfArdagnasSlides(t *testing.T) {
	s := must(singleServers([]float64{1, 1, 1}, []float64{2, 1.2, 1.5}).Closed(5))
	_, _, _, jobs := columns(s)
	near(t, "X", s.Throughput, 0.4366, 1e-4)
	near(t, "R", s.Response, 11.4515, 1e-4)
	allNear(t, "N", jobs, []float64{2.6165, 0.9546, 1.4289}, 1e-4)
}

// The values of the next three tests are from Octave's queueing package.
func TestOpenNetworkFromARouting(t *testing.T) {
	service := []float64{0.04, 0.03, 0.06, 0.05}
	n := cpuTandem(0, service, []int{1, 1, 1, 1})
	n.Stages[3].Arrivals = 4
	n.Routing = [][]float64{{0, 0.5, 0.5, 0}, {1, 0, 0, 0}, {0.6, 0, 0, 0}, {1, 0, 0, 0}}
	throughput, _, _, jobs := columns(must(singleServers(must(n.Visits()), service).Open(4)))
	allNear(t, "X", throughput, []float64{20, 10, 10, 4}, 1e-9)
	allNear(t, "N", jobs, []float64{4, 0.429, 1.5, 0.25}, 5e-4)
}

func TestOpenCenterWithSeveralServers(t *testing.T) {
	for servers, want := range map[int]float64{2: 1.053, 4: 0.212, model.Unlimited: 0.2} {
		s := must(model.Separable{{Servers: servers, Visits: 1, Service: 0.2}}.Open(9))
		near(t, "R", s.Response, want, 5e-4)
	}
}

func TestClosedNetworkWithSeveralServersAndADelay(t *testing.T) {
	network := singleServers([]float64{1, 0.5, 0.5, 1}, []float64{0.5, 0.6, 0.8, 1})
	network[0].Servers, network[3].Servers = 2, model.Unlimited
	s := must(network.Closed(3))
	_, _, _, jobs := columns(s)
	near(t, "X", s.Throughput, 1.218, 1e-3)
	allNear(t, "N", jobs, []float64{0.624, 0.473, 0.686, 1.217}, 1e-3)
}

// The values on three cores are from the simulation library Ciw.
func TestOccupancy(t *testing.T) {
	network := model.Separable{{Servers: 3, Visits: 1, Service: 1. / 12}, {Servers: model.Unlimited, Visits: 1, Service: 0.1}}
	for jobs, want := range []float64{0.432133, 0.360111, 0.150046, 0.041679} {
		poisson := math.Exp(-1) / math.Gamma(float64(jobs)+1)
		allNear(t, "probability", must(network.Occupancy(10, jobs)), []float64{want, poisson}, 1e-6)
	}
}

// With a single other center, the closed network is a birth-death chain.
func TestClosedNetworkKeepsItsDigitsWithManyServers(t *testing.T) {
	const servers, jobs, think = 100, 300, 2.0
	weight, weights := 1.0, []float64{1}
	for n := 1.0; n <= jobs; n++ {
		weight *= (jobs - n + 1) / think / min(n, servers)
		weights = append(weights, weight)
	}
	busy := 0.0
	for n, weight := range weights {
		busy += min(float64(n), servers) * weight / floats.Sum(weights)
	}
	network := model.Separable{{Servers: servers, Visits: 1, Service: 1}, {Servers: model.Unlimited, Visits: 1, Service: think}}
	within(t, "X", must(network.Closed(jobs)).Throughput, busy, 1e-9)
}

func TestSeparableRefusals(t *testing.T) {
	disk := func(servers int, service float64) model.Separable {
		return model.Separable{{Name: "disk", Servers: servers, Visits: 1, Service: service}}
	}
	wantError(t, errorOf(model.Separable{}.Open(1)), model.ErrInvalid, "0 centers")
	wantError(t, errorOf(disk(0, 1).Open(1)), model.ErrInvalid, `"disk"`, "0 servers")
	wantError(t, errorOf(disk(1, math.NaN()).Closed(1)), model.ErrInvalid, `"disk"`, "Service")
	wantError(t, errorOf(disk(1, 1).Open(-1)), model.ErrInvalid, "rate")
	wantError(t, errorOf(disk(1, 1).Occupancy(0.5, -1)), model.ErrInvalid, "jobs")
	wantError(t, errorOf(disk(1, 1).Closed(0)), model.ErrInvalid, "jobs")
	wantError(t, errorOf(disk(1, 0).Closed(1)), model.ErrInvalid, "no center has any demand")
	wantError(t, errorOf(disk(5000, 1).Closed(1_000_000)), model.ErrInvalid, "limit")
}
