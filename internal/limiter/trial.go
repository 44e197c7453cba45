package limiter

import "math"

// A trial is one round at another size, which this limiter makes whatever the clock says. Other
// replicas take no part, so it shows what this process's own calls do to the latency.
type trial struct {
	inForce         bool // size is in force in place of the knee's size
	measuring       bool // the round is the trial's
	size            float64
	testsContention bool
}

// try has the next round made at the given size.
func (l *Limiter) try(size float64) {
	l.trial = trial{inForce: true, measuring: true, size: size}
	l.probe = probe{}
}

// judgeTrial answers a round at a smaller size, with which a backlog has checked the size at which it stopped growing.
func (l *Limiter) judgeTrial(r *result) {
	// stepPart of the distance to the target is covered at once, and less if the readings are imprecise.
	const stepPart = 0.6
	k, held := &l.knee, l.knee.held
	if r.gaveUp && r.wasted > mostlyWasted && l.trial.size > 1 {
		l.try(max(1, l.trial.size/4))
		k.held = r.reading
		return
	}
	if r.cpuBound || r.calls < 2 {
		return
	}
	k.learn(r, false)
	if dip, _ := held.since(&r.reading); dip < k.target()/3 && held.time > k.baseline.time {
		// The cut did not shorten the calls, so those at the full size hardly queued either.
		k.baseline.time += (held.time - k.baseline.time) / 2
	}
	rise, stdErr := held.slowerThan(&k.baseline)
	gain := stepPart * square(widestError) / (square(widestError) + square(stdErr))
	step := min(max(gain*(k.target()-rise), math.Log(deepCut)), math.Ln2)
	k.ceiling = 0
	k.renewDoubt(false)
	if rise < k.target()/2 {
		k.calm = calmRounds // The knee was false.
	}
	if held.wasted > r.wasted+notableWaste {
		k.rebase(r.reading)
		k.doubt, k.ceiling, k.calm = mostDoubt, held.inFlight/2+1, 0
		step = min(step, -math.Ln2)
	}
	k.resize(min(k.size, held.inFlight+math.Sqrt(held.inFlight)) * math.Exp(step))
}
