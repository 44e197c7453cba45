package pool

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/forecast"
)

// A Prediction is the steady state that the queueing model expects.
type Prediction struct {
	Latency
	// These four are as in [Snapshot].
	Rate        float64 `json:"rate"`
	Capacity    float64 `json:"capacity"`
	Utilization float64 `json:"utilization"`
	Bottleneck  string  `json:"bottleneck"`
	// DelayProbability is the chance that a job queues, to be admitted or for a worker.
	DelayProbability float64 `json:"delay_probability"`

	// Low and High are the range in which the measured latency is likely to be. It allows for
	// the model's usual error and widens with the distance from the present load, but does not allow
	// for a machine whose speed changes. High is zero if Rate is so near the estimated capacity
	// that it may exceed the real one.
	Low  Latency `json:"low"`
	High Latency `json:"high"`
	// Extrapolation is the whole pool's rate as a multiple of the highest that it has kept up.
	// Above 1, a limit that the pool has never met, such as a full database, may come first. The
	// range does not allow for that.
	Extrapolation float64 `json:"extrapolation"`
}

// An Assumption changes what [Pool.Predict] takes the pool to be.
type Assumption struct {
	apply func(*question) error
}

// AssumeCores predicts for n cores, which may be a fraction.
func AssumeCores(n float64) Assumption {
	return Assumption{func(q *question) error {
		const mostCores = 1 << 16
		if !(n > 0 && n <= mostCores) {
			return fmt.Errorf("pool: AssumeCores(%v): the cores must be above 0 and at most %d", n, mostCores)
		}
		q.Pool = q.OnCores(n)
		return nil
	}}
}

// AssumeWorkers predicts for the named stage fixed at n workers. More workers
// than a stage's Knee pass no more work.
func AssumeWorkers(stage string, n int) Assumption {
	return Assumption{func(q *question) error {
		i := slices.IndexFunc(q.Stages, func(s estimator.Stage) bool { return s.Name == stage })
		if i < 0 {
			return fmt.Errorf("pool: AssumeWorkers: there is no stage %.40q", stage)
		}
		if n < 1 || n > maxWorkers {
			return fmt.Errorf("pool: AssumeWorkers(%q, %d): a size must be from 1 to %d", stage, n, maxWorkers)
		}
		s := &q.Stages[i]
		if s.Knee > 0 {
			n = min(n, s.Knee)
		}
		s.Min, s.Max, s.Workers = n, n, n
		return nil
	}}
}

// AssumeClassRate predicts for the named class at rate jobs a second. The other
// classes keep their present shares of the rate given to [Pool.Predict].
func AssumeClassRate(class string, rate float64) Assumption {
	return Assumption{func(q *question) error {
		if !(rate >= 0) || math.IsInf(rate, 1) {
			return fmt.Errorf("pool: AssumeClassRate(%.40q, %v): the rate must be finite and not negative", class, rate)
		}
		i, err := q.find(class)
		if err == nil {
			q.classes[i].Rate, q.remixed = rate, true
		}
		return err
	}}
}

// ForClass predicts for the jobs of one class, as [ClassSnapshot] does.
func ForClass(class string) Assumption {
	return Assumption{func(q *question) (err error) {
		q.about, err = q.find(class)
		return err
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
	p.core.Now()
	c := p.core.Control
	c.Mu.Lock()
	c.CatchUp()
	v := c.View()
	c.Mu.Unlock()

	q := question{Pool: v.Anchored().Pool, classes: v.Classes, about: -1}
	q.Stages = slices.Clone(q.Stages)
	q.shareOut(rate)
	for _, a := range assumptions {
		if a.apply == nil {
			return Prediction{}, errors.New("pool: Predict: a zero Assumption")
		}
		if err := a.apply(&q); err != nil {
			return Prediction{}, err
		}
	}
	var prediction Prediction
	var err error
	switch {
	case q.about >= 0:
		prediction, err = publicPrediction(q.Mix(q.classes).Class(q.about))
	case q.remixed:
		prediction, err = publicPrediction(q.Mix(q.classes).All())
	default:
		prediction, err = publicPrediction(q.Predict(rate))
	}
	if err != nil {
		return Prediction{}, err
	}
	if q.remixed {
		rate = q.totalRate()
	}
	prediction.Extrapolation = v.Extrapolation(rate)
	return prediction, nil
}

// A question is what Predict is asked about.
type question struct {
	forecast.Pool
	classes []forecast.Class
	remixed bool
	about   int // the class to predict for, or -1
}

// shareOut divides a rate between the classes in their present proportions.
func (q *question) shareOut(rate float64) {
	const least = 1e-12 // Classes that have all been idle for long share alike.
	total := 0.0
	for _, class := range q.classes {
		total += class.Rate + least
	}
	for i := range q.classes {
		q.classes[i].Rate = rate * (q.classes[i].Rate + least) / total
	}
}

func (q *question) totalRate() (rate float64) {
	for _, class := range q.classes {
		rate += class.Rate
	}
	return rate
}

func (q *question) find(class string) (int, error) {
	i := slices.IndexFunc(q.classes, func(c forecast.Class) bool { return c.Name == class })
	if i < 0 {
		return 0, fmt.Errorf("%w: too few jobs of class %.40q have succeeded", ErrUnknown, class)
	}
	return i, nil
}

// publicError puts the reason for no forecast in the pool's own terms.
func publicError(err error) error {
	failure, ok := errors.AsType[*forecast.Error](err)
	if !ok {
		return err
	}
	cause := [...]error{forecast.Unknown: ErrUnknown, forecast.Unstable: ErrUnstable, forecast.TooLarge: ErrLimit}[failure.Cause]
	if failure.Detail == nil {
		return cause
	}
	return fmt.Errorf("%w: %w", cause, failure.Detail)
}

func publicPrediction(f forecast.Prediction, err error) (Prediction, error) {
	if err != nil {
		return Prediction{}, publicError(err)
	}
	out := Prediction{
		Rate: f.Rate, Capacity: f.Capacity, Utilization: f.Utilization, Bottleneck: f.Bottleneck,
		DelayProbability: f.Steady.DelayProbability,
	}
	withRange := func(latency, quantile float64) (likeliest, low, high time.Duration) {
		lower, upper := f.Range(quantile)
		return seconds(latency), seconds(lower * latency), seconds(upper * latency)
	}
	out.Mean, out.Low.Mean, out.High.Mean = withRange(f.Mean(), 0)
	out.P50, out.Low.P50, out.High.P50 = withRange(f.Quantile(0.5), 0.5)
	out.P90, out.Low.P90, out.High.P90 = withRange(f.Quantile(0.9), 0.9)
	out.P99, out.Low.P99, out.High.P99 = withRange(f.Quantile(0.99), 0.99)
	return out, nil
}

// forecast fills in what a snapshot says of capacity and the future.
func (p *Pool) forecast(s *Snapshot, v control.View, now time.Duration) {
	v = v.Anchored()
	s.Cores = v.Pool.CPU.Share
	if prediction, err := publicPrediction(v.Pool.Predict(s.Rate)); err != nil {
		s.Unpredictable = err.Error()
	} else {
		s.Predicted = prediction
		s.Predicted.Extrapolation = v.Extrapolation(s.Rate)
	}
	s.PredictionError = p.accuracy.observe(now, s)
	if p.describeGoal(s, v); !s.Known {
		return
	}
	forecastClasses(s, v)
	s.CoresNeeded = v.CoresNeeded()
	if s.Capacity, s.Bottleneck = v.Pool.Capacity(); s.Capacity == 0 {
		return
	}
	s.Utilization = s.Rate / s.Capacity
	const longestDrain = 1e6 // seconds
	if spare := s.Capacity - s.Rate; spare*longestDrain > float64(s.Queued) {
		s.Drain = seconds(float64(s.Queued) / spare)
	}
}

func forecastClasses(s *Snapshot, v control.View) {
	const mostPredicted = 16 // Each class's prediction costs as much as the pool's.
	if len(s.Classes) == 1 {
		s.Classes[0].Predicted = s.Predicted
		return
	}
	slices.SortStableFunc(v.Classes, func(a, b forecast.Class) int { return cmp.Compare(b.Rate, a.Rate) })
	mix := v.Pool.Mix(v.Classes)
	for i, class := range v.Classes[:min(len(v.Classes), mostPredicted)] {
		out := slices.IndexFunc(s.Classes, func(c ClassSnapshot) bool { return c.Name == class.Name })
		if prediction, err := publicPrediction(mix.Class(i)); err == nil {
			prediction.Extrapolation = v.Extrapolation(s.Rate)
			s.Classes[out].Predicted = prediction
		}
	}
}
