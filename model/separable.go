package model

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

// Center is a queue with servers of its own.
type Center struct {
	// Name appears in errors. It may be empty.
	Name string
	// Servers is at least 1. Unlimited makes a delay center, where nobody queues.
	Servers int
	// Visits is the mean number of visits of a job. Network.Visits derives it from a routing.
	Visits float64
	// Service is the mean time of one visit, in seconds.
	Service float64
}

// demand (D) is the service of a whole job.
func (c Center) demand() float64 { return c.Visits * c.Service }

// Separable is a product-form network: its centers share nothing. Its results are exact
// where service is exponential, or shared equally, or at a delay center.
type Separable []Center

// Solution is the steady state of a Separable.
type Solution struct {
	// Throughput (X) is in jobs a second.
	Throughput float64
	// Response (R) is the mean time of a job at all centers together, in seconds.
	Response float64
	// Capacity is the throughput at which a center saturates, and +Inf if none can.
	Capacity float64
	// Centers are in the order of the network.
	Centers []CenterState
}

// CenterState is the steady state of one Center.
type CenterState struct {
	// Throughput is in visits a second.
	Throughput float64
	// Utilization (U) is the share of the servers that are busy: zero at a delay center.
	Utilization float64
	// Residence is the time that a job spends here over all its visits, in seconds.
	Residence float64
	// Jobs (N) is the mean number queued or in service.
	Jobs float64
}

func (s Separable) label(i int) string { return label("center", i, s[i].Name) }

func (s Separable) validate() error {
	if err := checkCount("centers", len(s)); err != nil {
		return err
	}
	for i, center := range s {
		err := firstError(checkQuantity("Visits", center.Visits), checkQuantity("Service", center.Service))
		if center.Servers < 1 || (center.Servers > maxPlaces && center.Servers != Unlimited) {
			err = fmt.Errorf("it has %d servers, want 1 to %d or Unlimited", center.Servers, maxPlaces)
		}
		if err != nil {
			return invalid("%s: %v", s.label(i), err)
		}
	}
	return nil
}

func (s Separable) solution(throughput float64, residences []float64) Solution {
	solution := Solution{Throughput: throughput, Response: floats.Sum(residences), Capacity: math.Inf(1)}
	for i, center := range s {
		servers := countOrInfinity(center.Servers)
		solution.Capacity = min(solution.Capacity, servers/center.demand())
		solution.Centers = append(solution.Centers, CenterState{
			Throughput:  throughput * center.Visits,
			Utilization: throughput * center.demand() / servers,
			Residence:   residences[i],
			Jobs:        throughput * residences[i],
		})
	}
	return solution
}

// Open solves the network for Poisson arrivals at a rate, in jobs a second.
func (s Separable) Open(rate float64) (Solution, error) {
	if err := s.checkOpen(rate); err != nil {
		return Solution{}, err
	}
	residences := make([]float64, len(s))
	for i, center := range s {
		residences[i] = center.demand()
		if center.Servers != Unlimited {
			residences[i] *= 1 + newSharing(rate*center.demand(), float64(center.Servers)).slowdown()
		}
	}
	return s.solution(rate, residences), nil
}

// Occupancy returns for each center the probability that it holds exactly so many jobs,
// in the open network at a rate.
func (s Separable) Occupancy(rate float64, jobs int) ([]float64, error) {
	if err := s.checkOpen(rate); err != nil {
		return nil, err
	}
	if jobs < 0 {
		return nil, invalid("jobs is %d, want 0 or more", jobs)
	}
	probabilities := make([]float64, len(s))
	for i, center := range s {
		switch load := rate * center.demand(); {
		case load == 0:
			probabilities[i] = math.Pow(0, float64(jobs))
		case center.Servers == Unlimited:
			probabilities[i] = distuv.Poisson{Lambda: load}.Prob(float64(jobs))
		default:
			probabilities[i] = newSharing(load, float64(center.Servers)).probability(jobs)
		}
	}
	return probabilities, nil
}

func (s Separable) checkOpen(rate float64) error {
	if err := checkQuantity("the rate", rate); err != nil {
		return invalid("%v", err)
	}
	if err := s.validate(); err != nil {
		return err
	}
	for i, center := range s {
		if utilization := rate * center.demand() / countOrInfinity(center.Servers); utilization >= 1 {
			return unstable("%s: its utilization is %.6g", s.label(i), utilization)
		}
	}
	return nil
}
