package model

import "math"

// Prediction is the steady state of a Network.
type Prediction struct {
	// Mean is the mean response time in seconds, from arrival to departure.
	Mean float64
	// Capacity is the highest rate with a steady state, in jobs a second.
	Capacity float64
	// Utilization is the rate of arrivals over Capacity.
	Utilization float64
	// DelayProbability is the chance that a job queues for a worker or at the door.
	DelayProbability float64
	// Bottleneck is the index of the stage whose workers are the busiest.
	Bottleneck int

	floor float64
}

// Quantile is the response time, in seconds, that the share q of the jobs stay within.
func (p Prediction) Quantile(q float64) float64 {
	return p.floor - (p.Mean-p.floor)*math.Log1p(-q)
}

// Predict returns the steady state of n, or ErrUnstable if it has none.
func (n Network) Predict() (Prediction, error) {
	visits, err := n.Visits()
	if err != nil {
		return Prediction{}, err
	}
	var p Prediction
	var work, wait, narrowest float64
	for i, stage := range n.Stages {
		work += visits[i] * stage.CPU.Mean
		wait += visits[i] * stage.Wait.Mean
		if hold := visits[i] * (stage.CPU.Mean + stage.Wait.Mean) / stage.workers(); hold > narrowest {
			narrowest, p.Bottleneck = hold, i
		}
	}
	p.Capacity = 1 / max(narrowest, work/n.Cores)
	p.Utilization = n.rate() / p.Capacity
	if p.Utilization >= 1 {
		return Prediction{}, unstable("the load is %.3g times the capacity", p.Utilization)
	}
	p.floor = wait
	p.Mean = wait + work/(1-math.Pow(p.Utilization, max(1, n.Cores)))
	return p, nil
}
