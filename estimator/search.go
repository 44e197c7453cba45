package estimator

import "math"

const (
	// The elasticity of the hold to concurrency is 0 below a knee and at least 1
	// above it. Under fullElasticity at the first trial, nothing was full.
	fullElasticity = 0.45
	// A check tries this part of the knee: low enough that nothing queues, and
	// high enough to cost little.
	checkCut = 0.72

	// A trial ends once its hold is this precise, or after so many visits: few
	// while the search is far off, and many when it is checking.
	precision                 = 0.02
	roughVisits, fineVisits   = 60, 300
	leastSpare, greatestSpare = 0.08, 0.4
	// The knee is checked again after a rest that doubles up to a bound, in
	// seconds, and is at least restFactor times as long as the last check.
	firstRest, longestRest, restFactor = 1.5, 16.0, 20
)

// A point is the hold measured at a size.
type point struct {
	workers     float64 // busy, on average
	hold, doubt float64 // doubt is the hold's relative error
}

func (p point) rate() float64 { return ratio(p.workers, p.hold) }

// elasticity is how the hold scales with the size between two points, give or take doubt.
func elasticity(a, b point) (value, doubt float64) {
	span := math.Log(a.workers / b.workers)
	return math.Log(a.hold/b.hold) / span, math.Hypot(a.doubt, b.doubt) / math.Abs(span)
}

type phase uint8

const (
	inactive   phase = iota
	confirming       // does the hold fall with the size at all?
	descending       // to a size where nothing queues, for the base hold
	climbing         // to a size where something does, for the peak rate
	holding
)

// A search finds a full dependency's knee, holds the stage there, and checks it
// now and then.
//
// By Little's law the knee is the peak rate times the hold of a visit that does
// not queue. No one size shows both, so a round tries a size below the knee and
// one above. Each round starts afresh, so errors do not add up.
type search struct {
	phase phase
	size  int // being measured
	knee  int // with its spare workers; 0 until the dependency is known to be full

	level    epoch // what has been measured at size
	arrived  bool
	settling float64 // visits still to end before any counts
	unheeded float64 // seconds in which the stage did not run at size

	base, peak point
	guess      float64 // of the knee, to be tried once
	fine       bool    // this round is a check, and has found nothing amiss
	shaken     bool    // the dependency has changed since the last round
	checked    int     // the knee that this round set out to check, if any
	climbs     int

	heldAt           float64 // the hold first measured at the knee
	spent, rest, due float64 // seconds: below the knee, to rest, and until the next check
}

func newSearch(congested *epoch, cut, guess float64) search {
	workers := max(2, congested.busy())
	s := search{guess: guess, peak: point{workers, max(congested.hold(), congested.residence()), congested.held.relativeError()}}
	s.try(confirming, min(cut*workers, workers-1))
	return s
}

// try starts measuring a size. The visits in progress began at another, so as
// many must end before any counts.
func (s *search) try(next phase, workers float64) {
	s.phase, s.size = next, max(1, int(math.Round(workers)))
	s.level, s.settling, s.unheeded, s.arrived = epoch{}, float64(s.size), 0, false
}

func (s *search) observe(window *epoch, busy int) {
	if s.due -= window.seconds; s.phase == descending {
		s.spent += window.seconds
	}
	if busy > s.size || window.busy() < 0.75*float64(s.size) {
		s.await(window, busy > s.size)
		return
	}
	if s.settling > 0 {
		if s.arrived { // The first window at the size began at another.
			s.settling -= window.finished
		}
		s.arrived = true
		return
	}
	s.level.merge(window)
	now := point{s.level.busy(), s.level.hold(), s.level.held.relativeError()}
	if s.level.timingOut() {
		now.hold = max(now.hold, s.level.residence())
	}
	if !s.measured(now) {
		return
	}
	// No size explains so low a rate: the dependency changed under the round.
	const impossible = 3
	if s.knee > 0 && s.phase != holding && now.rate() < s.peak.rate()*min(1, now.workers/s.peak.workers)/impossible {
		s.fine, s.checked = false, 0
		s.finish()
		s.shaken, s.due = true, firstRest
		return
	}
	switch s.phase {
	case confirming:
		if s.level.canceled > s.level.sampled/2 && s.size > 2 {
			// Deadlines cut the holds short, so they say nothing; but little is being
			// done that a deeper cut could lose.
			s.try(confirming, s.towardsGuess(float64(s.size)/4))
			return
		}
		if value, _ := elasticity(s.peak, now); value < fullElasticity {
			*s = search{level: s.level} // Merely slow.
			return
		}
		s.descend(now)
	case descending:
		s.descend(now)
	case climbing:
		s.climb(now)
	case holding:
		s.hold(now)
	}
}

// await passes a window in which the stage was not at the size asked for: it is
// still draining, the load has gone, or the policy takes no advice.
func (s *search) await(window *epoch, draining bool) {
	patience := max(0.2, 2*s.peak.hold) // seconds
	if draining {
		patience *= 10
	}
	switch s.unheeded += window.seconds; {
	case s.phase == holding || s.unheeded < patience+s.level.seconds:
	case s.phase == confirming || s.phase == climbing && s.climbs > 2:
		*s = search{} // Nothing was shown to be full, or it no longer is.
	default:
		s.finish()
	}
}

func (s *search) measured(now point) bool {
	n, enough := max(s.level.held.weight, s.level.canceled), float64(roughVisits)
	if s.fine || s.phase == holding && !s.shaken {
		enough = fineVisits
	}
	switch {
	case n < 1.5*enoughSamples || s.level.seconds < s.level.hold():
		return false
	case s.phase == climbing && s.level.seconds < 3*s.level.hold(): // Equal visits end in bunches.
		return false
	case now.doubt < precision || n >= enough:
		return true
	case s.phase == holding && n >= epochVisits:
		return s.changed(now)
	case s.phase == confirming && n >= epochVisits:
		value, doubt := elasticity(s.peak, now)
		return math.Abs(value-fullElasticity) > 2*doubt
	}
	return false
}

// descend takes a size that was meant to be below the knee. If it still passes
// the peak rate it was not.
func (s *search) descend(now point) {
	// In a check the last round says otherwise, so noise must not overrule it.
	threshold := (1 + checkCut) / 2
	if s.fine {
		threshold = min(threshold*math.Exp(math.Hypot(now.doubt, s.peak.doubt)), 0.97)
	}
	saturated := now.rate() > s.peak.rate()*threshold
	s.base = now
	s.raisePeak(now)
	// A collapsing dependency passes more at any smaller size, so trust the guess.
	if s.knee = s.estimate(); !saturated || s.size == 1 || now.workers < s.guess {
		s.guess = 0
		s.try(climbing, max(float64(s.knee), now.workers/checkCut+1))
		return
	}
	next := s.towardsGuess(now.workers / 2)
	if s.fine {
		next = min(checkCut*now.workers, now.workers-1) // The last round cannot have been far off.
	}
	s.peak = point{now.workers, now.workers / s.peak.rate(), s.peak.doubt}
	s.fine = false
	s.try(descending, next)
}

// towardsGuess lowers a size to just under the guess at the knee, within reason.
func (s *search) towardsGuess(workers float64) float64 {
	if s.guess == 0 {
		return workers
	}
	return min(workers, max(checkCut*s.guess, workers/8))
}

// climb takes a size that was meant to be above the knee. If nothing queues
// there it was not.
func (s *search) climb(now point) {
	s.raisePeak(now)
	s.knee = s.estimate()
	if now.hold > s.base.hold*math.Exp(max(leastSpare, 2*math.Hypot(now.doubt, s.base.doubt))) {
		s.knee = min(s.knee, s.size)
		s.finish()
		return
	}
	// It is one more measurement of the base hold, then.
	s.base.hold, s.base.doubt = (s.base.hold+now.hold)/2, math.Hypot(now.doubt, s.base.doubt)/2
	s.knee = s.estimate()
	stride := 2.0
	if s.climbs++; s.climbs == 1 && s.fine {
		stride = swelling
	} else {
		s.fine = false
	}
	s.try(climbing, max(stride*now.workers, now.workers+1))
}

func (s *search) raisePeak(now point) {
	if now.rate() > s.peak.rate() {
		s.peak = now
	}
}

// estimate returns the knee with its spare workers.
func (s *search) estimate() int { return int(math.Round(s.peak.rate()*s.base.hold)) + s.spare() }

// spare is the workers that keep the dependency fed while one hands over to the
// next, and that allow for what the noise may have hidden.
func (s *search) spare() int {
	share := min(max(sureSigmas*math.Hypot(s.base.doubt, s.peak.doubt), leastSpare), greatestSpare)
	return 1 + int(share*s.peak.rate()*s.base.hold)
}

func (s *search) finish() {
	// A check that went astray but came back near the old knee has confirmed it.
	if s.checked > 0 && math.Abs(math.Log(float64(s.knee)/float64(s.checked))) < math.Log(swelling) {
		s.fine = true
	}
	if s.rest = min(2*s.rest, longestRest); !s.fine || s.rest == 0 {
		s.rest = firstRest
	}
	s.due = max(s.rest, restFactor*s.spent)
	if !s.fine {
		s.due = min(s.due, max(firstRest, restFactor*fineVisits/4/s.peak.rate()))
	}
	s.spent, s.heldAt = 0, 0
	s.try(holding, float64(s.knee))
}

// hold watches the stage at its knee, and starts a round when the rest is over
// or the dependency has changed.
func (s *search) hold(now point) {
	if s.level = (epoch{}); s.heldAt == 0 {
		s.heldAt = now.hold
	}
	changed := s.changed(now)
	if changed {
		// This level may span the change, so the round starts from the next.
		s.heldAt, s.due, s.rest, s.shaken = 0, 0, 0, true
	}
	if changed || s.due > 0 {
		return
	}
	low := min(checkCut*float64(s.knee-s.spare()), float64(s.knee-1))
	s.peak, s.fine, s.climbs = now, !s.shaken, 0
	if s.checked = 0; s.fine {
		s.checked = s.knee
	}
	s.shaken = false
	s.try(descending, low)
}

func (s *search) changed(now point) bool {
	return s.heldAt > 0 && math.Abs(math.Log(now.hold/s.heldAt)) > math.Log(swelling)+sureSigmas*now.doubt
}

func (s *search) limits() (knee, trial int) {
	if s.phase == holding {
		return s.knee, 0
	}
	return s.knee, s.size
}
