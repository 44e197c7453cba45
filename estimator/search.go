package estimator

import "math"

const (
	// The elasticity of the hold to concurrency is 0 below a knee and at least 1
	// above it. Past kneeElasticity a worker adds more wait than throughput, and
	// below fullElasticity the dependency was not full at all.
	kneeElasticity = 0.7
	fullElasticity = 0.4

	// finestStep is the least relative difference between sizes worth a trial.
	finestStep = 0.08
	// A trial ends after this many visits or seconds, however noisy they are.
	mostTrialVisits, longestTrial = 400, 0.4
	// The knee is checked again after a rest that doubles up to a bound, in seconds.
	firstRest, longestRest = 2.0, 16.0
)

// A point is the hold measured at a size.
type point struct {
	workers     int
	hold, doubt float64 // doubt is the hold's relative error
}

// elasticity is how the hold scales with the size between two points.
func elasticity(a, b point) float64 {
	return math.Log(a.hold/b.hold) / math.Log(float64(a.workers)/float64(b.workers))
}

// A search finds a full dependency's knee by trying sizes, holds the stage
// there, and checks it now and then. It brackets the best size seen between
// sizes known to be worse, and narrows the bracket.
type search struct {
	trial    int // the size being measured, or 0 while holding
	knee     int
	level    epoch // what has been measured at the present size
	settling float64
	unheeded float64 // seconds in which the stage did not run at the size asked for

	congested   point // where the search began, until the first trial confirms it
	guess       float64
	best        point
	lower, high int // worse than best; 0 if there is none yet
	stride      float64
	climbing    bool

	heldAt     float64 // the hold last measured at the knee
	rest, left float64
}

func newSearch(congested *epoch, first, guess float64) search {
	s := search{
		congested: point{max(2, int(math.Round(congested.busy()))), congested.hold(), congested.held.relativeError()},
		guess:     guess,
		rest:      firstRest / 2,
	}
	s.try(min(max(1, int(math.Round(first))), s.congested.workers-1))
	return s
}

func (s *search) active() bool { return s.trial > 0 || s.knee > 0 }

func (s *search) limits() (knee, trial int) { return s.knee, s.trial }

// try starts measuring a size. The visits in progress began at another, so as
// many must end before any counts.
func (s *search) try(workers int) {
	s.trial, s.level, s.settling, s.unheeded = workers, epoch{}, float64(workers), 0
}

func (s *search) observe(window *epoch, busy int) {
	size := s.trial
	if size == 0 {
		size = s.knee
		s.left -= window.seconds
	}
	if busy > size || window.busy() < 0.75*float64(size) {
		s.await(window, busy > size)
		return
	}
	if s.settling > 0 {
		s.settling -= window.finished
		return
	}
	s.level.merge(window)
	if !s.measured() {
		return
	}
	now := point{size, s.level.hold(), s.level.held.relativeError()}
	if s.trial == 0 {
		s.hold(now)
	} else {
		s.compare(now)
	}
}

// await passes a window in which the stage was not at the size asked for: it is
// still draining, the load has gone, or the policy takes no advice.
func (s *search) await(window *epoch, draining bool) {
	s.unheeded += window.seconds
	hold := max(s.best.hold, s.congested.hold)
	patience := max(longestTrial/2, 2*hold)
	if draining {
		patience = max(2, 10*hold)
	}
	switch {
	case s.trial == 0 || s.unheeded < patience:
	case s.best.workers == 0 || s.climbing && s.high == 0 && s.stride > swelling:
		*s = search{} // Nothing was shown to be full, or it no longer is.
	default:
		s.finish()
	}
}

// measured reports whether the level is precise enough to compare with the best.
func (s *search) measured() bool {
	step := finestStep
	if from := max(s.best.workers, s.congested.workers); from > 0 && s.trial > 0 {
		step = max(step, math.Abs(math.Log(float64(s.trial)/float64(from))))
	}
	n := s.level.held.weight
	return n >= enoughSamples && s.level.seconds >= s.level.hold() &&
		(n >= 1.5*enoughSamples && s.level.held.relativeError() < min(step, 1)/6 ||
			n >= mostTrialVisits || n >= 3*enoughSamples && s.level.seconds > longestTrial)
}

// hold watches the stage at its knee, and searches again when the rest is over
// or the dependency has changed.
func (s *search) hold(now point) {
	s.level = epoch{}
	if s.heldAt == 0 {
		s.heldAt = now.hold
	}
	if changed := math.Abs(math.Log(now.hold/s.heldAt)) > math.Log(swelling)+sureSigmas*now.doubt; changed {
		s.rest = firstRest / 2
	} else if s.left > 0 {
		return
	}
	workers := s.best.workers
	s.best, s.lower, s.high, s.stride, s.climbing = point{}, 0, 0, 1, false
	s.try(workers)
}

func (s *search) compare(now point) {
	switch {
	case s.congested.workers > 0:
		if elasticity(s.congested, now) < fullElasticity {
			*s = search{level: s.level} // Merely slow.
			return
		}
		s.best, s.high, s.congested, s.stride = now, s.congested.workers, point{}, 1.25
		s.knee = withSpare(now)
		if guess := max(1, int(s.guess)); float64(guess)*swelling < float64(now.workers) {
			s.try(guess)
			return
		}
	case s.best.workers == 0:
		s.best = now
	default:
		more := now.workers > s.best.workers
		worse, better := now, more == (elasticity(s.best, now) < kneeElasticity)
		if better {
			worse, s.best = s.best, now
			s.stride, s.climbing, s.rest = min(2, max(1.2, s.stride*s.stride)), more, firstRest/2
		}
		if worse.workers > s.best.workers {
			s.high = worse.workers
		} else {
			s.lower = worse.workers
		}
	}
	s.advance()
}

// advance tries a size on the wider side of the bracket, or ends the search if
// both sides are as narrow as the noise allows.
func (s *search) advance() {
	best := float64(s.best.workers)
	least := math.Max(1, math.Round(best*max(finestStep, 3*s.best.doubt)))
	stride := max(s.stride, 1)
	above, below := math.Round(max(best+least, best*stride)), math.Round(min(best-least, best/stride))
	roomAbove, roomBelow := math.Inf(1), math.Inf(1)
	if s.high > 0 {
		roomAbove = float64(s.high) / best
		above = min(above, max(best+least, math.Round(best*math.Sqrt(roomAbove))))
	}
	if s.lower > 0 {
		roomBelow = best / float64(s.lower)
		below = max(below, min(best-least, math.Round(best/math.Sqrt(roomBelow))))
	}
	canRise := s.high == 0 || above < float64(s.high)-least/2
	canFall := below >= 1 && (s.lower == 0 || below > float64(s.lower)+least/2)
	switch {
	// Too many workers cost less than too few, so look up first.
	case canRise && (!canFall || roomAbove >= roomBelow || s.lower == 0 && roomAbove > 2):
		s.try(int(above))
	case canFall:
		s.try(int(below))
	default:
		s.finish()
	}
}

func (s *search) finish() {
	s.knee = withSpare(s.best)
	s.try(0)
	s.settling, s.heldAt = float64(s.knee), 0
	s.rest = min(2*s.rest, longestRest)
	s.left = max(s.rest, 20*s.best.hold)
}

// withSpare adds workers to keep the dependency fed while one hands over to the
// next, and for what the noise may have hidden.
func withSpare(p point) int {
	return p.workers + 1 + int(float64(p.workers)*max(finestStep, 2*p.doubt))
}
