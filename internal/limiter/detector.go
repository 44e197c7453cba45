package limiter

import "math"

const (
	// usualErrors and usualRefusals are the prior shares of calls that end in a plain error and in
	// a refusal.
	usualErrors, usualRefusals = 0.3, 0.03
	// priorCalls is the weight of those priors, in calls.
	priorCalls = 8
	// longestRun is the most failures in a row that are put down to bad input.
	longestRun = 200
)

// A detector raises an alarm when one kind of failure comes more often than is usual.
// It is a cumulative sum: each failure adds one, and each call takes the allowed share away.
type detector struct {
	prior   float64 // the share that is taken to fail at first
	frozen  bool    // the usual share may fall, but not rise
	lenient bool    // the usual share is taken to be at least the prior
	ceiling float64 // caps the usual share; 0 is no cap

	past   tally   // of the spells that raised no alarm
	spell  tally   // the calls since excess was last zero, or since the last alarm
	excess float64 // the cumulative sum
	run    float64 // added to threshold, for runs of failures that a cut did not stop
	lowest int32   // the fewest calls in flight at which one of the spell's failures began

	first, last uint64 // the lowest and highest numbers of the calls that failed in the spell
	unbroken    bool   // the latest alarm came from several consecutive calls
}

// A tally counts calls.
type tally struct{ failed, ended float64 }

func (t *tally) add(failed bool) {
	t.ended++
	if failed {
		t.failed++
	}
}

func (t *tally) failedShare() float64 { return t.failed / max(1, t.ended) }

func (d *detector) usual() float64 {
	share := (d.past.failed + d.prior*priorCalls) / (d.past.ended + priorCalls)
	if d.lenient {
		share = max(share, d.prior)
	}
	if d.ceiling > 0 {
		share = min(share, d.ceiling)
	}
	return share
}

// allowed returns the share of failures that adds nothing to the cumulative sum: the usual share,
// plus a quarter of a standard deviation, plus 0.01.
func (d *detector) allowed() float64 {
	usual := d.usual()
	return min(usual+0.01+math.Sqrt(usual*(1-usual))/4, 0.98)
}

// threshold returns the cumulative sum that raises an alarm. Two failures reach it if calls never
// fail otherwise. It grows with the square root of the usual share, as the noise in the sum does.
func (d *detector) threshold() float64 { return 1.5 + 14*math.Sqrt(d.usual()) + d.run }

// pass counts a call that did not fail in this way.
func (d *detector) pass() {
	d.run *= 1 - 1.0/(8*longestRun)
	d.spell.ended++
	d.excess -= d.allowed()
	if d.excess > 0 {
		return
	}
	if d.frozen {
		d.spell.failed = min(d.spell.failed, d.usual()*d.spell.ended)
	}
	kept := min(1, 2*mostCalls/d.past.ended)
	d.past = tally{kept*d.past.failed + d.spell.failed, kept*d.past.ended + d.spell.ended}
	d.excess, d.spell = 0, tally{}
}

// fail counts a failure, and reports whether to raise the alarm. Failures can end sooner than
// successes, so the threshold is raised by the usual share of the calls that are still in flight.
func (d *detector) fail(call Call, inFlight int) (alarm bool) {
	if d.spell.failed == 0 {
		d.lowest, d.first, d.last = call.inFlight, call.number, call.number
	}
	d.lowest, d.first, d.last = min(d.lowest, call.inFlight), min(d.first, call.number), max(d.last, call.number)
	d.spell.failed++
	d.spell.ended++
	d.excess += 1 - d.allowed()
	limit := d.threshold() + d.usual()*float64(inFlight)
	if d.excess < limit {
		return false
	}
	d.unbroken = d.spell.failed >= fewestTimes && d.spell.failed > float64(d.last-d.first)
	d.excess, d.spell = max(0, limit-2), tally{}
	return true
}

// learn takes a share of failures as usual, since fewer calls did not lower it.
func (d *detector) learn(share float64) {
	const weight = 4 * priorCalls
	d.past = tally{share * weight, weight}
	d.run, d.excess = min(d.run+d.threshold(), longestRun), 0
}

// allow lifts the ceiling if a larger share of the calls has been shown to fail at any load.
func (d *detector) allow(share float64) {
	if share > d.ceiling {
		d.ceiling = 1
	}
}
