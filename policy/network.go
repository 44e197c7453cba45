package policy

import (
	"math"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/model"
)

const (
	// widestFactor bounds the widening, at about as far as a few huge jobs take a single limit.
	widestFactor = 8
	// worthWidening is the least relative gain in the mean response for which all limits are widened. A
	// smaller one is within the model's error.
	worthWidening = 0.04
	// mostJoinedStages bounds the cost of a search, which grows faster than the number of stages.
	mostJoinedStages = 16
)

// join ends a step. If a single limit was solved in it, the whole network is solved for the next steps.
func (s *staffing) join(e *estimator.Estimates) {
	if s.searched {
		s.factor, s.searched = s.widening(e), false
	}
}

// onlyThroughputMatters reports whether jobs would queue at any size, so that wider limits cannot shorten their delay.
func (s *staffing) onlyThroughputMatters() bool { return s.overloaded || s.backlog }

// widened returns a single limit's size as the whole network needs it.
func (s *staffing) widened(workers int) int {
	if s.onlyThroughputMatters() {
		return workers
	}
	return max(1, s.factor) * workers
}

// widening returns the factor on the door's and all the stages' sizes with which the whole network has the least
// delay. Limits that are solved alone miss that a short job can only overtake a long one if every limit on its
// path lets it. A common factor keeps the proportions that the Golden Rule asks for.
func (s *staffing) widening(e *estimator.Estimates) int {
	jobs := s.door.traffic
	if len(e.Stages) < 2 || len(e.Stages) > mostJoinedStages || s.onlyThroughputMatters() {
		return 1
	}
	// Sharing the cores shortens the mean only for jobs that vary more than exponential ones do.
	if jobs.cpu.SCV <= 1 || jobs.isBrief() || jobs.busy() < rarelyBusy || jobs != jobs.modelled() {
		return 1
	}
	for i := range e.Stages {
		if e.Stages[i].Visits > 0 && !e.Stages[i].Known {
			return 1
		}
	}
	network := e.Network()
	network.Burstiness = 1 // As for the single limits, whose sizes are made for the peak rate.
	network.Stages[len(e.Stages)].Arrivals = min(jobs.rate, heavyLoad*network.Cores/jobs.cpu.Mean)
	best, least := 1, s.meanResponse(network, 1)
	if math.IsInf(least, 1) {
		return 1
	}
	for factor := 2; factor <= widestFactor; factor *= 2 {
		if response := s.meanResponse(network, factor); response < (1-worthWidening)*least {
			best, least = factor, response
		}
	}
	return best
}

// meanResponse sets the network's sizes to factor times those of the single limits, and solves it. The
// mean is infinite if the model has no answer.
func (s *staffing) meanResponse(network model.Network, factor int) float64 {
	network.InFlight = factor * s.door.answer
	for i := range len(network.Stages) - 1 { // The last is the time outside any stage.
		network.Stages[i].Workers = factor * max(1, s.stages[i].answer)
	}
	p, err := network.Predict()
	if err != nil {
		return math.Inf(1)
	}
	return p.Mean
}
