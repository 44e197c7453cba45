package family

import (
	"slices"
	"sync"
	"time"

	"gonum.org/v1/gonum/stat"
)

// An Outcome is what one run measured.
type Outcome struct {
	// Offered counts the jobs that could have succeeded, and Good those that did.
	Offered float64 `json:"offered"`
	Good    float64 `json:"good"`
	// Seconds is the time to the last success of a fixed list of jobs, and otherwise 0.
	Seconds float64 `json:"seconds,omitempty"`
	// P99 is the latency of the jobs that succeeded, in seconds.
	P99 float64 `json:"p99,omitempty"`
	// Figures need no reference to be understood.
	Figures Score `json:"figures,omitempty"`
}

// A Score holds the figures of one run, by name.
type Score map[string]float64

// A Figure is one measure of a run.
type Figure struct {
	Name         string
	MoreIsBetter bool
}

// Worse reports whether a is a worse value than b.
func (f Figure) Worse(a, b float64) bool {
	if f.MoreIsBetter {
		return a < b
	}
	return a > b
}

// The figures. Those marked × are multiples of the reference's.
var (
	Goodput     = Figure{"goodput ×", true}
	Lost        = Figure{"lost %", false}
	P99         = Figure{"p99 ×", false}
	Crowding    = Figure{"calls per server", false}
	Refusals    = Figure{"refused per accepted", false}
	Fairness    = Figure{"Jain's index", true}
	Refused     = Figure{"refused %", false}
	Delayed     = Figure{"delayed 100 ms %", false}
	OtherRoutes = Figure{"other routes served %", true}
	// Shortfall is above 1 for a backlog that loses 5% more of its items than the
	// reference, or takes 1.5 times as long to its last success.
	Shortfall = Figure{"shortfall", false}
	Time      = Figure{"time ×", false}
	Missed    = Figure{"targets missed", false}
)

// A Target bounds a figure for all but a share of the draws.
type Target struct {
	Figure Figure
	Share  float64
	Bound  float64
}

// The shares that most targets are about.
const (
	Median = 0.5
	Tenth  = 0.1
	Worst  = 0.0
)

// compare works out the figures that every family shares.
func compare(ours, reference Outcome) Score {
	score := Score{Goodput.Name: ours.Good / max(reference.Good, 1), Lost.Name: percent(ours.Offered-ours.Good, ours.Offered)}
	// Ending sooner earns nothing, since the quickest way through a list is to fail it.
	if ours.Seconds > reference.Seconds {
		score[Goodput.Name] *= reference.Seconds / ours.Seconds
	}
	if ours.P99 > 0 && reference.P99 > 0 {
		score[P99.Name] = ours.P99 / reference.P99
	}
	for name, value := range ours.Figures {
		score[name] = value
	}
	return score
}

// compareLists adds the figures of a fixed list, whose calls take callTime on average.
func compareLists(ours, reference Outcome, callTime time.Duration) Score {
	const mostLost, mostTime = 5, 1.5
	score := compare(ours, reference)
	score[Time.Name] = ours.Seconds / max(reference.Seconds, callTime.Seconds())
	score[Shortfall.Name] = max(percent(reference.Good-ours.Good, ours.Offered)/mostLost, score[Time.Name]/mostTime)
	return score
}

func percent(part, whole float64) float64 {
	if whole == 0 {
		return 0
	}
	return 100 * part / whole
}

// jain is 1 if all shares are equal, and 1/n if one of n has everything.
func jain(shares []float64) float64 {
	var sum, squares float64
	for _, share := range shares {
		sum += share
		squares += share * share
	}
	if squares == 0 {
		return 0
	}
	return sum * sum / (float64(len(shares)) * squares)
}

// A tally counts the fates of jobs. It is safe for concurrent use.
type tally struct {
	mu          sync.Mutex
	good, lost  int
	lastSuccess time.Time
	latencies   []float64
}

func (t *tally) add(succeeded bool, began time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !succeeded {
		t.lost++
		return
	}
	t.good++
	t.lastSuccess = time.Now()
	t.latencies = append(t.latencies, time.Since(began).Seconds())
}

func (t *tally) counts() (good, lost int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.good, t.lost
}

func (t *tally) outcome() Outcome {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := Outcome{Offered: float64(t.good + t.lost), Good: float64(t.good), Figures: Score{}}
	if t.good > 0 {
		slices.Sort(t.latencies)
		o.P99 = stat.Quantile(0.99, stat.Empirical, t.latencies, nil)
	}
	return o
}

// listOutcome is for a fixed list of jobs, which has a time to its end in place of a latency.
func (t *tally) listOutcome(began time.Time, offered int) Outcome {
	o := t.outcome()
	o.Offered, o.P99 = float64(offered), 0
	if o.Good > 0 {
		o.Seconds = t.lastSuccess.Sub(began).Seconds()
	}
	return o
}
