package forecast

import "math"

// An Anchor holds the logarithms of the ratios of measured to predicted latency, for the mean
// and the p99. Every prediction is scaled by those ratios. The zero value changes nothing.
type Anchor struct {
	logMean, logTail float64
	load             float64 // the utilization at which they were measured, or 0
}

// A Measurement is the latency of the jobs that ended under a steady load.
type Measurement struct {
	Jobs, Rate float64
	Mean, P99  float64
	// MutexWait is how long the process's goroutines waited for mutexes, for each job. It covers
	// earlier loads too, and MutexRate is the throughput that the mean job of those met.
	MutexWait, MutexRate float64
}

const (
	// meanJobs and tailJobs are the numbers of jobs at which a measured mean and a measured
	// p99 get half of the weight.
	meanJobs, tailJobs = 100, 500
	// greatestAnchor bounds the correction factor. A greater error has a cause that does
	// not scale with the load.
	greatestAnchor = 4
	// highestAnchorLoad is the highest utilization at which a measurement is compared with
	// the model. Nearer to capacity, refusals and chance set the latency.
	highestAnchorLoad = 0.9
)

// AnchoredTo returns the pool with predictions that agree with a measurement.
func (p Pool) AnchoredTo(m Measurement) Pool {
	p.anchor = Anchor{}
	if m.Jobs == 0 {
		return p
	}
	expected, err := p.Predict(m.Rate)
	beyond := err != nil || expected.Utilization > highestAnchorLoad
	if beyond {
		expected, err = p.Predict(0)
	}
	if err != nil {
		return p
	}
	a := Anchor{logMean: logMiss(m.Mean, expected.Mean()), logTail: logMiss(m.P99, expected.Quantile(GoalQuantile))}
	if beyond {
		// All that is known is that an idle pool would be no slower than this one.
		p.anchor = Anchor{logMean: min(0, a.logMean), logTail: min(0, a.logTail)}
		return p
	}
	p.anchor.load = expected.Utilization
	p.anchor.logMean = a.logMean * m.Jobs / (m.Jobs + meanJobs)
	tailWeight := m.Jobs / (m.Jobs + tailJobs)
	p.anchor.logTail = tailWeight*a.logTail + (1-tailWeight)*p.anchor.logMean
	return p
}

func logMiss(measured, predicted float64) float64 {
	if measured <= 0 || predicted <= 0 {
		return 0
	}
	return math.Log(min(max(measured/predicted, 1.0/greatestAnchor), greatestAnchor))
}

// factor is the correction of the quantile q. It is interpolated from the mean's correction,
// used up to the median, to the p99's.
func (a Anchor) factor(q float64) float64 {
	towardsTail := min(1, max(0, math.Log(2*(1-q))/math.Log(2*(1-GoalQuantile))))
	return math.Exp(a.logMean + towardsTail*(a.logTail-a.logMean))
}

// Mean is the mean latency, as a caller sees it.
func (p Prediction) Mean() float64 {
	return max(0, p.Steady.Mean+p.contention.mean()) * math.Exp(p.anchor.logMean)
}

const (
	// demandError is the typical relative error of a job's measured demand.
	demandError = 0.04
	// demandDrift is the typical relative change in that demand between an idle machine and a full one.
	// Idle cores have cold caches, and busy ones may be two threads of one physical core.
	demandDrift = 0.2
	// mutexError is the relative error of a mutex's utilization, whose waits Go only samples.
	mutexError = 0.1
	// The model misses a mean and a p99 by about these factors even when it knows the demands.
	meanError, tailError = 1.1, 1.2
)

// Range returns the factors by which to multiply a predicted quantile, or the mean for a
// q of 0, to get the likely range of the measured value. The upper factor is 0 if the
// rate may be beyond capacity.
//
// A queue's delay goes as 1/(1−ρ) at a utilization of ρ, so an error in ρ counts for more the nearer that is to 1.
func (p Prediction) Range(q float64) (lower, upper float64) {
	spread := meanError
	if q > 0.5 {
		spread = tailError
	}
	relative := demandError
	if p.anchor.load > 0 {
		relative += demandDrift * math.Abs(p.Utilization-p.anchor.load)
	}
	spare, doubt := 1-p.Utilization, relative*p.Utilization
	doubt = max(doubt, mutexError*p.contention.at*p.contention.hold)
	lower = spare / (spare + doubt) / spread
	if doubt >= spare {
		return lower, 0
	}
	return lower, spare / (spare - doubt) * spread
}
