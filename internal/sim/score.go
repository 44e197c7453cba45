package sim

import (
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat"
)

// Score sums up the jobs that arrived in a span of time.
type Score struct {
	// Offered counts them all, and Ended counts them by Outcome.
	Offered int
	Ended   [outcomes]int
	// Goodput is those that were Done, a second.
	Goodput float64
	// P99 is the response time of those that were Done or Late.
	P99 float64
}

// Between scores the jobs that arrived from one time up to another. It needs [Config.Record].
func (r *Result) Between(from, to float64) Score {
	firstAt := func(t float64) int {
		return sort.Search(len(r.Jobs), func(i int) bool { return r.Jobs[i].Arrival >= t })
	}
	var score Score
	var responses []float64
	for _, j := range r.Jobs[firstAt(from):firstAt(max(from, to))] {
		score.Offered++
		score.Ended[j.Outcome]++
		if j.Outcome == Done || j.Outcome == Late {
			responses = append(responses, j.End-j.Arrival)
		}
	}
	score.Goodput = ratio(float64(score.Ended[Done]), to-from)
	if len(responses) > 0 {
		slices.Sort(responses)
		score.P99 = stat.Quantile(0.99, stat.Empirical, responses, nil)
	}
	return score
}
