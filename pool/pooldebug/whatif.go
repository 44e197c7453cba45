package pooldebug

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// curveLoads are the shares of capacity at which the curve is predicted. Each costs a
// call of Predict, so they are few, and closest where the curve bends.
var curveLoads = []float64{0.01, 0.15, 0.3, 0.42, 0.52, 0.6, 0.67, 0.73, 0.78, 0.82, 0.86, 0.9, 0.93, 0.96, 0.98}

// highestShownLoad sets the top of the chart. Latency has no bound near capacity,
// and an axis that held all of it would flatten the part where services run.
const highestShownLoad = 0.9

// mostGoalsShown keeps the line of a goal well above the bottom of the chart.
const mostGoalsShown = 3

// A whatIf is the curve of latency against load, and the answer to a question about it.
type whatIf struct {
	Question question
	Problem  string // why there is no curve

	Capacity float64 // jobs/s, under the question's assumptions
	Answer   answer
	// Points are the answers along the curve, at capacity and at PresentRate. The pool keeps
	// no past estimates, so a paused page answers from these.
	Points      []answer
	PresentRate float64

	// HasExemptJobs is whether the curve counts jobs that the goal's tiles leave out.
	HasExemptJobs bool

	Chart      chart
	AxisEnd    float64 // jobs/s
	CapacityAt position
}

// An answer is the prediction for one rate, or the reason that there is none.
type answer struct {
	Rate       float64
	Class      string
	Prediction *pool.Prediction
	WhyNone    string
}

// IsBeyondSeen is whether the pool has never kept up such a rate.
func (a answer) IsBeyondSeen() bool { return a.Prediction.Extrapolation > estimateNoise }

// RateAt is where the asked rate is on the curve's axis.
func (w whatIf) RateAt() position { return position(100 * w.Answer.Rate / w.AxisEnd) }

// mixesMoments is whether the pool's estimates changed while the curve was being worked out,
// which puts a step in it. Every point of one curve has the same capacity.
func (w whatIf) mixesMoments() bool {
	return slices.ContainsFunc(w.Points, func(a answer) bool {
		return a.Prediction != nil && max(a.Prediction.Capacity, w.Capacity) > estimateNoise*min(a.Prediction.Capacity, w.Capacity)
	})
}

func newWhatIf(p source, s pool.Snapshot, q question) whatIf {
	w := whatIf{Question: q, PresentRate: q.presentRate(s)}
	w.Capacity, w.Problem = capacityUnder(q, p, s)
	if w.Problem != "" {
		return w
	}
	w.Answer = w.answerAt(cmp.Or(q.Rate, w.PresentRate), p, s)
	for _, load := range curveLoads {
		a := w.answerAt(load*w.Capacity, p, s)
		if a.Prediction == nil { // the estimates have moved since the capacity was read
			break
		}
		w.Points = append(w.Points, a)
	}
	w.HasExemptJobs = s.Goal > 0 && q.Class == "" && !isAllHeldToGoal(s)
	w.draw(s)
	w.Points = append(w.Points, w.answerAt(w.Capacity, p, s), w.answerAt(w.PresentRate, p, s))
	return w
}

// capacityUnder returns the capacity under a question's assumptions, or why there is none.
func capacityUnder(q question, p source, s pool.Snapshot) (capacity float64, problem string) {
	if modelIsBlind(p, s) {
		return 0, formatCause(s.Unpredictable)
	}
	unloaded, err := q.predict(p, s, 0)
	switch {
	case errors.Is(err, pool.ErrUnstable) && q.Class != "":
		return 0, "even without " + formatClass(q.Class) + ", the other classes would overload the pool" + describeWhoIsRefused(q.Class, s)
	case err != nil:
		return 0, formatCause(err.Error())
	case unloaded.Capacity <= 0:
		return 0, "the pool has found no limit to its capacity"
	case q.isAboutThePoolAsItIs() && s.Capacity > 0:
		return s.Capacity, "" // as in the tile, although the estimates may have moved since
	default:
		return unloaded.Capacity, ""
	}
}

func (w whatIf) answerAt(rate float64, p source, s pool.Snapshot) answer {
	q := w.Question
	a := answer{Rate: rate, Class: q.Class}
	if rate >= w.Capacity {
		a.WhyNone = beyondCapacity
		if q.Class != "" {
			a.WhyNone = "that is more than the pool can finish beside its other classes, so jobs queue or are refused" +
				describeWhoIsRefused(q.Class, s)
		}
		return a
	}
	// The rest of the page shows the snapshot's prediction for the present rate.
	if q.isAboutThePoolAsItIs() && rate == s.Rate && s.Predicted.Mean > 0 {
		a.Prediction = &s.Predicted
		return a
	}
	predicted, err := q.predict(p, s, rate)
	switch {
	case err == nil:
		a.Prediction = &predicted
	case errors.Is(err, pool.ErrUnstable):
		a.WhyNone = beyondCapacity
	default:
		a.WhyNone = formatCause(err.Error())
	}
	return a
}

const beyondCapacity = "that is more than the pool can finish, so the rest queues or is refused"

// describeWhoIsRefused returns a sentence to add to the reason that a class has no prediction.
// The model has none for any class that shares what is overloaded, although the pool may be
// serving this one well.
func describeWhoIsRefused(name string, s pool.Snapshot) (cause string) {
	others := slices.DeleteFunc(slices.Clone(s.Classes), func(c pool.ClassSnapshot) bool { return c.Name == name })
	if worst, found := mostRefused(others); found {
		cause += ". Of the others, the pool refuses " + formatClass(worst.Name) + " the most"
	}
	for _, class := range s.Classes {
		if class.Name == name && class.RefusedRate <= 0 && class.Measured.P99 > 0 {
			cause += ". For now " + formatClass(name) + " is served with no refusals, at a measured p99 of " + formatDuration(class.Measured.P99)
		}
	}
	return cause
}

// draw makes the chart from Points, all of which must have a prediction.
func (w *whatIf) draw(s pool.Snapshot) {
	highest := 0.0
	for i, a := range w.Points {
		if curveLoads[i] <= highestShownLoad {
			highest = max(highest, a.Prediction.P99.Seconds())
		}
	}
	goal := s.Goal.Seconds()
	if goal > 0 {
		highest = min(max(highest, goal), mostGoalsShown*goal)
	}

	// The axis does not depend on the asked rate, or the axis would move under the slider.
	const roomPastCapacity = 1.05
	widest := w.Capacity
	if w.Question.Class == "" {
		widest = max(widest, s.Capacity)
	}
	area := plane{x: linearAxis(roomPastCapacity * widest), y: linearAxis(highest)}
	w.AxisEnd, w.CapacityAt = area.x.end(), area.x.place(w.Capacity)
	w.Chart = area.chart("Latency against load", "jobs/s", formatNumber, formatSeconds)

	w.drawCurve(area, "mean", "accent", func(l pool.Latency) time.Duration { return l.Mean })
	w.drawCurve(area, "p99", "tail", func(l pool.Latency) time.Duration { return l.P99 })
	if goal > 0 {
		w.Chart.Lines = append(w.Chart.Lines, line{"goal", "good dashed", area.path([]point{{0, goal}, {w.AxisEnd, goal}})})
	}
	// Extrapolation is of the whole pool's rate, so it has no place on one class's axis.
	if len(w.Points) > 0 && w.Question.Class == "" && w.Points[0].Prediction.Extrapolation > 0 {
		seen := w.Points[0].Rate / w.Points[0].Prediction.Extrapolation
		if seen <= w.AxisEnd {
			w.Chart.Lines = append(w.Chart.Lines, line{"highest rate kept up", "warn dashed", area.path([]point{{seen, 0}, {seen, area.y.end()}})})
		}
	}
	// What was measured says nothing of other cores or sizes, or of one class.
	if w.Question.isAboutThePoolAsItIs() {
		w.Chart.Lines = append(w.Chart.Lines, line{"measured mean", "ink dots", area.path(measuredMeans(s.History))})
	}
}

// drawCurve adds the line of one statistic, and the band of its likely range.
func (w *whatIf) drawCurve(area plane, label, class string, statistic func(pool.Latency) time.Duration) {
	var likeliest, lows, highs []point
	for _, a := range w.Points {
		likeliest = append(likeliest, point{a.Rate, statistic(a.Prediction.Latency).Seconds()})
		low, high := statistic(a.Prediction.Low).Seconds(), statistic(a.Prediction.High).Seconds()
		if high == 0 { // So near capacity the range has no top, and the band leaves the chart.
			high = max(low, area.y.end())
		}
		lows, highs = append(lows, point{a.Rate, low}), append(highs, point{a.Rate, high})
	}
	slices.Reverse(highs)
	w.Chart.Lines = append(w.Chart.Lines, line{label, class, area.path(likeliest)})
	w.Chart.Bands = append(w.Chart.Bands, line{label, class, area.path(append(lows, highs...))})
}

// measuredMeans returns the latest seconds as separate points. Older ones may be from
// before a change in the demands, and so belong to another curve.
func measuredMeans(history []pool.Moment) []point {
	const latest = 5
	var points []point
	for _, m := range history[max(0, len(history)-latest):] {
		if m.Measured.Mean > 0 {
			points = append(points, point{m.Rate, m.Measured.Mean.Seconds()}, gap)
		}
	}
	return points
}
