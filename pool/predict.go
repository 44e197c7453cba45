package pool

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/model"
)

// A Prediction is the steady state that the queueing model expects.
type Prediction struct {
	Latency
	// These four are as in [Snapshot].
	Rate        float64 `json:"rate"`
	Capacity    float64 `json:"capacity"`
	Utilization float64 `json:"utilization"`
	Bottleneck  string  `json:"bottleneck"`
	// DelayProbability is the chance that a job queues, at the door or for a worker.
	DelayProbability float64 `json:"delay_probability"`
}

// An Assumption changes what [Pool.Predict] takes the pool to be.
type Assumption struct {
	apply func(*estimator.Estimates) error
}

// AssumeCores predicts for n cores, which may be a fraction.
func AssumeCores(n float64) Assumption {
	return Assumption{func(e *estimator.Estimates) error {
		const mostCores = 1 << 16
		if !(n > 0 && n <= mostCores) {
			return fmt.Errorf("pool: AssumeCores(%v): the cores must be above 0 and at most %d", n, mostCores)
		}
		e.CPU.Cores, e.CPU.Share = n, n
		return nil
	}}
}

// AssumeWorkers predicts for the named stage fixed at n workers. More workers
// than a stage's Knee pass no more work.
func AssumeWorkers(stage string, n int) Assumption {
	return Assumption{func(e *estimator.Estimates) error {
		i := slices.IndexFunc(e.Stages, func(s estimator.Stage) bool { return s.Name == stage })
		if i < 0 {
			return fmt.Errorf("pool: AssumeWorkers: there is no stage %.40q", stage)
		}
		if n < 1 || n > maxWorkers {
			return fmt.Errorf("pool: AssumeWorkers(%q, %d): a size must be from 1 to %d", stage, n, maxWorkers)
		}
		s := &e.Stages[i]
		if s.Knee > 0 {
			n = min(n, s.Knee)
		}
		s.Min, s.Max, s.Workers = n, n, n
		return nil
	}}
}

// Predict returns the latency that the pool would have at rate jobs a second,
// with the demands that it has measured. Sizes that the default policy chooses
// are taken to follow the rate. It returns [ErrUnknown] if too few jobs have
// ended, and [ErrUnstable] if the rate is at or beyond capacity.
func (p *Pool) Predict(rate float64, assumptions ...Assumption) (Prediction, error) {
	if !(rate >= 0) || math.IsInf(rate, 1) {
		return Prediction{}, fmt.Errorf("pool: Predict(%v): the rate must be finite and not negative", rate)
	}
	c := &p.control
	c.mu.Lock()
	p.catchUpLocked()
	e := c.estimates
	c.mu.Unlock()

	e.Stages = slices.Clone(e.Stages)
	for _, a := range assumptions {
		if a.apply == nil {
			return Prediction{}, errors.New("pool: Predict: a zero Assumption")
		}
		if err := a.apply(&e); err != nil {
			return Prediction{}, err
		}
	}
	return p.predict(&e, rate)
}

func (p *Pool) predict(e *estimator.Estimates, rate float64) (Prediction, error) {
	if !e.Known {
		return Prediction{}, ErrUnknown
	}
	out := Prediction{Rate: rate}
	if out.Capacity, out.Bottleneck = p.capacity(e); out.Capacity > 0 {
		out.Utilization = rate / out.Capacity
	}
	if out.Utilization >= 1 {
		return Prediction{}, fmt.Errorf("%w: %.4g jobs/s offered, and %.4g possible", ErrUnstable, rate, out.Capacity)
	}

	if len(e.Stages) >= model.MaxStages { // The network has one more than the pool.
		return Prediction{}, fmt.Errorf("%w: the model takes %d stages, and the pool has %d", ErrLimit, model.MaxStages-1, len(e.Stages))
	}

	// Arrivals must not be zero, or the model would not know where jobs enter.
	const lightest = 1e-9
	at := *e
	at.Rate = max(rate, lightest)
	network := at.Network()
	network.InFlight = 0
	if e.Limit > 0 && !p.observeOnly {
		network.InFlight = e.Limit
		if p.adaptive {
			network.InFlight = max(e.Limit, model.Staff(rate, e.JobCPU, e.JobWait, e.CPU.Cores))
		}
	}
	for i := range e.Stages {
		s := &e.Stages[i]
		if most := p.mostWorkers(s); p.observeOnly {
			network.Stages[i].Workers = most
		} else {
			network.Stages[i].Workers = min(most, max(s.Workers, model.Staff(rate*s.Visits, s.CPU, s.Wait, e.CPU.Cores)))
		}
	}
	steady, err := network.Predict()
	if errors.Is(err, model.ErrUnstable) {
		return Prediction{}, fmt.Errorf("%w: %w", ErrUnstable, err)
	} else if err != nil {
		return Prediction{}, fmt.Errorf("%w: %w", ErrUnknown, err)
	}
	out.DelayProbability = steady.DelayProbability
	out.Latency = Latency{
		Mean: seconds(steady.Mean),
		P50:  seconds(steady.Quantile(0.5)), P90: seconds(steady.Quantile(0.9)), P99: seconds(steady.Quantile(0.99)),
	}
	return out, nil
}

// mostWorkers is how many workers a stage would come to have under any load.
func (p *Pool) mostWorkers(s *estimator.Stage) int {
	switch {
	case !p.adaptive && !p.observeOnly:
		return max(1, s.Workers)
	case s.Knee > 0:
		return bounds{s.Min, s.Max}.clamp(s.Knee)
	case s.Max > 0:
		return s.Max
	}
	return model.Unlimited
}

// capacity is the estimator's, but by the sizes that last rather than those on
// trial, and under any assumptions. It is 0 if nothing limits the pool.
func (p *Pool) capacity(e *estimator.Estimates) (rate float64, bottleneck string) {
	lasting := *e
	lasting.Stages = slices.Clone(e.Stages)
	for i := range lasting.Stages {
		s := &lasting.Stages[i]
		most := p.mostWorkers(s)
		if s.Min, s.Max, s.Knee, s.Trial = 0, most, 0, 0; most == model.Unlimited {
			s.Max = 0
		}
	}
	rate, i := lasting.Capacity()
	if i < 0 {
		return rate, ""
	}
	return rate, e.Stages[i].Name
}

// forecast fills in what a snapshot says of capacity and the future.
func (p *Pool) forecast(s *Snapshot, e *estimator.Estimates) {
	if prediction, err := p.predict(e, e.Rate); err != nil {
		s.Unpredictable = err.Error()
	} else {
		s.Predicted = prediction
	}
	if !e.Known {
		return
	}
	s.CoresNeeded = e.Rate * e.JobCPU.Mean
	if s.Capacity, s.Bottleneck = p.capacity(e); s.Capacity == 0 {
		return
	}
	s.Utilization = e.Rate / s.Capacity
	const longestDrain = 1e6 // seconds
	if spare := s.Capacity - e.Rate; spare*longestDrain > float64(s.Queued) {
		s.Drain = seconds(float64(s.Queued) / spare)
	}
}
