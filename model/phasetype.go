package model

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// maxErlangPhases bounds the phases of one demand, and so makes 1/20 its least SCV.
const maxErlangPhases = 20

// A phase is an exponential part of a demand.
type phase struct {
	rate float64
	// entry is the probability that the demand starts here.
	entry float64
	// last says that the demand ends after this phase. Otherwise the next one follows.
	last bool
}

// phases fits a phase-type distribution to the mean and the SCV: two exponentials with
// balanced means above an SCV of 1, and else a mixture of two Erlangs of adjacent orders.
func (d Demand) phases() []phase {
	if d.SCV > 1 {
		long := d.longShare()
		return []phase{{2 * (1 - long) / d.Mean, 1 - long, true}, {2 * long / d.Mean, long, true}}
	}
	scv := max(d.SCV, 1.0/maxErlangPhases)
	order := math.Ceil(1/scv - tieTolerance)
	skipped := clamp((order*scv-math.Sqrt(max(0, order*(1+scv-order*scv))))/(1+scv), 0, 1)
	phases := make([]phase, int(order))
	for i := range phases {
		phases[i].rate = (order - skipped) / d.Mean
	}
	phases[0].entry, phases[len(phases)-1].last = 1-skipped, true
	if len(phases) > 1 {
		phases[1].entry = skipped
	}
	return phases
}

// Distribution is a phase-type distribution of a response time.
type Distribution struct {
	entry     []float64
	generator *mat.Dense
	mean      float64
}

// Mean is in seconds.
func (d Distribution) Mean() float64 { return d.mean }

// CDF (Φ) is the probability of a response within t seconds.
func (d Distribution) CDF(t float64) float64 { return 1 - d.exceeds(t) }

// Quantile is the response time, in seconds, that the share q of the jobs stay within.
// A q outside [0, 1] counts as the nearer end.
func (d Distribution) Quantile(q float64) float64 { return quantile(q, d.mean, d.exceeds) }

func (d Distribution) exceeds(t float64) float64 {
	const never = 1e15 // times the mean
	if !(t > 0) {
		return 1
	}
	if t > never*d.mean {
		return 0
	}
	var scaled, transitions mat.Dense
	scaled.Scale(t, d.generator)
	transitions.Exp(&scaled)
	inside := 0.0
	for i, share := range d.entry {
		inside += share * floats.Sum(transitions.RawRowView(i))
	}
	return clamp(inside, 0, 1)
}
