package limiter

import "math"

const (
	// Before any call has ended, these shares are taken to fail: with plain errors, and by refusal.
	usualErrors, usualRefusals = 0.3, 0.03
	// priorCalls is the weight of those shares.
	priorCalls = 8
	// longestRun is the most failures in a row that are put down to bad input.
	longestRun = 200
)

// A detector raises an alarm when one kind of failure comes more often than is usual.
// It is a cumulative sum: each failure adds one, and each call takes the allowed share away.
type detector struct {
	prior  float64 // the share that is taken to fail at first
	frozen bool    // the usual share may fall, but not rise

	past   tally   // of the spells that raised no alarm
	spell  tally   // since the excess was last nil
	excess float64 // the cumulative sum
	run    float64 // failures in a row that fewer calls did not stop
	lowest int32   // the fewest calls in flight at which one of the spell's failures began
}

// A tally counts calls.
type tally struct{ failed, ended float64 }

func (d *detector) usual() float64 {
	return (d.past.failed + d.prior*priorCalls) / (d.past.ended + priorCalls)
}

// allowed is a quarter of a standard deviation above the usual share, and one in a hundred more.
func (d *detector) allowed() float64 {
	usual := d.usual()
	return min(usual+0.01+math.Sqrt(usual*(1-usual))/4, 0.98)
}

// threshold is two failures where there are none as a rule, and seven standard deviations more otherwise.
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

// fail reports whether to raise the alarm. Calls in flight have not failed yet, and earn their share.
func (d *detector) fail(beganAt int32, inFlight int) (alarm bool) {
	if d.spell.failed == 0 || beganAt < d.lowest {
		d.lowest = beganAt
	}
	d.spell.failed++
	d.spell.ended++
	d.excess += 1 - d.allowed()
	limit := d.threshold() + d.usual()*float64(inFlight)
	if d.excess < limit {
		return false
	}
	d.excess, d.spell = max(0, limit-2), tally{}
	return true
}

// learn takes a share of failures as usual, since fewer calls did not lower it.
func (d *detector) learn(share float64) {
	const weight = 4 * priorCalls
	d.past = tally{share * weight, weight}
	d.run, d.excess = min(d.run+d.threshold(), longestRun), 0
}
