package estimator

import "math"

const (
	// swelling is the growth of a hold or of concurrency that counts as a change.
	swelling = 1.4
	// sureSigmas is how many standard errors make a difference real.
	sureSigmas = 2.5
)

// An epoch is a stage's behaviour over a window, or several.
type epoch struct {
	held                 moments
	seconds              float64
	busyTime, busySquare float64 // integrals over time
	pressed              float64 // seconds in which jobs waited for its workers
	finished             float64
	sampled, canceled    float64 // of the visits that finished
}

func (e *epoch) merge(other *epoch) {
	e.held.merge(other.held)
	e.seconds += other.seconds
	e.busyTime += other.busyTime
	e.busySquare += other.busySquare
	e.pressed += other.pressed
	e.finished += other.finished
	e.sampled += other.sampled
	e.canceled += other.canceled
}

func (e *epoch) busy() float64 { return ratio(e.busyTime, e.seconds) }
func (e *epoch) hold() float64 { return max(e.held.mean(), clockError) }

// rate counts the visits that ran to their end.
func (e *epoch) rate() float64 {
	return ratio(max(1, e.finished*(1-ratio(e.canceled, e.sampled))), e.seconds)
}

// residence is the hold by Little's law. Unlike the hold of the visits that
// ended, it does not lag while the slow ones are still running.
func (e *epoch) residence() float64 { return ratio(e.busy(), e.rate()) }

func (e *epoch) timingOut() bool { return e.canceled > e.sampled/3 }

// pinned reports whether something holds the concurrency still, such as a limit
// or a fixed number of callers. Free arrivals give it a variance near its mean.
func (e *epoch) pinned() bool {
	return ratio(e.busySquare, e.seconds)-e.busy()*e.busy() < e.busy()/20
}

// slower reports whether visits clearly took longer in e than in before.
func (e *epoch) slower(before *epoch) bool {
	chance := math.Exp(sureSigmas * math.Hypot(e.held.relativeError(), before.held.relativeError()))
	return e.hold() > before.hold()*max(swelling, chance)
}

// fuller reports whether more visits overlapped in e than in before, and each
// clearly stayed longer for it.
func (e *epoch) fuller(before *epoch) bool {
	const sigmas = 3.2 // It is asked many times, and a wrong answer hurts.
	// Counts of completions are as noisy as Poisson's only if the holds vary widely.
	noise := func(e *epoch) float64 {
		return min(1, 1.5*math.Sqrt(e.held.variance())/e.hold()) / math.Sqrt(max(1, e.finished))
	}
	chance := math.Exp(sigmas * math.Hypot(noise(e), noise(before)))
	return e.slower(before) && e.busy() > before.busy()*swelling && e.residence() > before.residence()*max(swelling, chance)
}
