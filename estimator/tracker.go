package estimator

import "math"

const (
	// demandMemory, in seconds, is long because steps are caught separately.
	demandMemory = 8.0
	// keptSamples is the weight below which a tracker stops forgetting.
	keptSamples = 200

	// A step is found by a cumulative sum of deviations, in standard deviations.
	// Clipping them means that one huge job is no step, but seven in a row are.
	stepAllowance = 0.5
	stepClip      = 2.0
	stepThreshold = 10.0
	// leastStep keeps a nearly constant demand from seeing steps in its jitter.
	leastStep = 0.15
)

// A tracker is a mean that is steady while its samples are, and that restarts
// from the samples since a step once it is sure of one.
type tracker struct {
	moments
	rising, falling suspicion
}

// A suspicion holds the samples since the mean may have stepped. They stay out
// of the spread that they are judged by, or they would hide themselves.
type suspicion struct {
	evidence     float64
	since        moments
	mean, spread float64 // of the tracker when the suspicion began
}

// observe adds a sample that may be off by about noise for reasons of its own,
// and reports whether it completed a step.
func (t *tracker) observe(x, noise float64) (stepped bool) {
	return t.observeAll(moments{1, x, x * x}, noise)
}

// observeAll adds samples that came together. They count as a few at most, since
// visits that end in a bunch end in order of their length.
func (t *tracker) observeAll(batch moments, noise float64) (stepped bool) {
	const mostTogether = 4
	for i, s := range [...]*suspicion{&t.rising, &t.falling} {
		if s.evidence == 0 {
			s.mean, s.since = t.mean(), moments{}
			s.spread = max(math.Sqrt(t.variance()), leastStep*math.Abs(s.mean))
		}
		deviation := ratio(batch.mean()-s.mean, max(s.spread, noise)) * float64(1-2*i)
		s.evidence = max(0, s.evidence+(min(deviation, stepClip)-stepAllowance)*min(batch.weight, mostTogether))
		s.since.merge(batch)
		if s.evidence > stepThreshold {
			*t = tracker{moments: s.since}
			return true
		}
	}
	t.merge(batch)
	return false
}

func (t *tracker) age(seconds float64) { t.fade(retention(seconds, demandMemory), keptSamples) }
