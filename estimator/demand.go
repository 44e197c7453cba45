package estimator

import (
	"math"

	"github.com/tandem-pool/tandem/model"
)

const (
	// sureSigmas is how many standard errors make a difference real.
	sureSigmas = 2.5
	// enoughSamples is how many samples make a mean known.
	enoughSamples = 8
	// blockingGap is the time off the CPU, in seconds, above which a visit is taken to have blocked.
	blockingGap = 200e-6
	// delayError is the assumed relative error of the estimated run-queue delay.
	delayError = 0.5
	// clockError, in seconds, is the least error of any timing.
	clockError = 20e-6
	// closeEnough is the relative error below which a demand is as good as exact.
	closeEnough = 0.05
)

// demand estimates the CPU time and the wait (the time blocked) of a visit to one stage.
//
// The wait is the harder one. A visit's wall time includes its time in the run queue, and
// counting that as wait would add workers, which would lengthen the run queue further. So
// two estimates are blended, each weighted by the inverse of its error variance. The first
// subtracts the mean run-queue delay from every visit: it has many samples, but is only as
// accurate as the delay. The second uses only visits that ended while a core was idle: they
// need no correction, but are rare under load.
type demand struct {
	cpu    tracker // of the visits that were probed
	unseen float64 // seconds per visit: the stage's part of the CPU time that no probe shows

	held    tracker // wall time less the delay in Go's run queue
	delay   moments // the run-queue delay that was subtracted from held
	stretch moments // the factor by which the kernel slowed those visits' computing
	// shortest is the least wall time of a visit, corrected for stretch, since held last
	// stepped up. It is a floor under CPU plus wait, in case the delay is overestimated.
	shortest float64
	idleWait moments // wall time less CPU, beside an idle core
	window   struct{ held, delay, stretch moments }

	// stretchNow is the kernel's stretch over about the last visit time.
	stretchNow                        float64
	failures, interrupted, turnsTaken moments
}

func (d *demand) age(seconds, stretch float64) {
	d.cpu.age(seconds)
	d.held.age(seconds)
	kept := retention(seconds, demandMemory)
	d.delay.fade(kept, keptSamples)
	d.stretch.fade(kept, keptSamples)
	d.interrupted.fade(kept, enoughSamples)
	d.turnsTaken.fade(retention(seconds, middleMemory), keptSamples)
	d.failures.fade(retention(seconds, steadyMemory/2), 2*enoughSamples)
	d.idleWait.scale(kept) // Lasting load brings no new samples, so the old ones fade without a floor.
	d.stretchNow = approach(max(1, d.stretchNow), stretch, seconds, max(clockError, d.held.mean()/2))
}

// turns estimates how many times a visit went through the run queue, from its wall and CPU
// seconds. A visit that never left its core made no turn.
func (d *demand) turns(wall, cpu float64) float64 {
	if wall > cpu+d.unseen+blockingGap {
		return max(1, cpu/model.GoSlice)
	}
	return 0
}

// observe takes a visit and the mean delay of one turn in Go's run queue. It
// returns how long the visit would have held its worker on an idle machine.
func (d *demand) observe(v *Visit, turnDelay float64) (held float64) {
	wall, stretch := v.Wall.Seconds(), d.stretchNow
	turns := d.turns(wall/stretch, d.cpu.mean())
	if v.Probed {
		turns = d.turns(wall/stretch, v.CPU.Seconds())
	}
	d.turnsTaken.add(turns)
	// The mean delay can exceed this visit's whole time off the CPU, hence the cap.
	delay := min(max(0, wall-d.cpuMean()/2), turnDelay*turns)
	// Go reports a core as idle even when C code or another process is using the core.
	idle := v.Idle && (!v.CrowdedStart || d.cpuMean() < model.GoSlice/2) && (stretch-1)*d.cpuMean() <= closeEnough*wall
	if idle {
		delay, stretch = 0, 1
	}
	if v.Outcome != Canceled {
		d.failures.add(indicator(v.Outcome == Failed))
	}
	if d.telling(v.Outcome, wall) {
		d.window.held.add(wall - delay)
		d.window.delay.add(delay)
		d.window.stretch.add(stretch)
		if d.shortest == 0 || wall/stretch < d.shortest {
			d.shortest = wall / stretch
		}
		if v.Probed {
			d.observeProbe(wall, v.CPU.Seconds(), idle && d.stretchNow < 1+delayError)
		}
	}
	return wall - delay - (stretch-1)*d.cpuMean()
}

func (d *demand) observeProbe(wall, cpu float64, idle bool) {
	d.cpu.observe(cpu, clockError)
	d.interrupted.add(indicator(wall > cpu+blockingGap))
	if idle {
		d.idleWait.add(wall - cpu)
	}
}

// endWindow adds the window's visits to the tracker as one batch, and drops the statistics
// that a step change has outdated.
func (d *demand) endWindow() {
	w, before := &d.window, d.held.mean()
	if d.held.observeAll(w.held, max(clockError, 2*max(w.delay.mean(), d.delay.mean()))) {
		d.delay, d.stretch, d.idleWait = moments{}, moments{}, moments{}
		if d.held.mean() > max(before, (1+delayError)*d.shortest) {
			d.shortest = 0
		}
	}
	d.delay.merge(w.delay)
	d.stretch.merge(w.stretch)
	w.held, w.delay, w.stretch = moments{}, moments{}, moments{}
}

// telling reports whether a visit's duration is evidence of the stage's demand. A visit that
// failed at once or was canceled early is not; one that timed out slowly is.
func (d *demand) telling(outcome Outcome, wall float64) bool {
	switch outcome {
	case Failed:
		return d.held.weight > 0 && wall > d.held.mean()/2
	case Canceled:
		return d.held.weight > 0 && wall > d.held.mean()
	}
	return true
}

func (d *demand) cpuMean() float64 { return d.cpu.mean() + d.unseen }

// cpuDoubt is the variance of cpuMean. The CPU time of an interrupted visit is
// inferred, with an error that more samples do not shrink.
func (d *demand) cpuDoubt() float64 {
	bias := 2 * closeEnough * d.interrupted.mean() * d.cpu.mean()
	return d.cpu.meanVariance() + bias*bias
}

// mostCPU is what a visit would use if it never waited.
func (d *demand) mostCPU() float64 { return d.held.mean() / max(1, d.stretch.mean()) }

func (d *demand) known(unprobed bool) bool {
	// Visits shorter than clockError need no probes. Beside such visits a burst of probing is so short
	// that another stage's slow visits hardly ever end within it, so probes are not awaited for long.
	awaitsProbes := !unprobed && d.held.mean() >= clockError && d.cpu.weight < enoughSamples/2 && d.held.weight < 2*enoughSamples
	// The threshold is one less than enoughSamples because a tracker restarts with seven
	// samples after a step change.
	return !awaitsProbes && d.held.weight >= enoughSamples-1
}

// unsure reports whether the CPU demand is imprecise.
func (d *demand) unsure() bool {
	return d.cpu.weight < 2*enoughSamples || d.cpu.relativeError() > closeEnough
}

func (d *demand) estimate() (cpu, wait model.Demand) {
	cpuMean, cpuVariance, stretch := d.cpuMean(), d.cpu.variance(), max(1, d.stretch.mean())
	if d.unseen > d.mostCPU()/2 {
		// The kernel's queue spreads wall times too, and more workers would only lengthen it.
		cpuVariance = describe(d.held.mean(), d.held.variance()).SCV / stretch * cpuMean * cpuMean
	}

	var blend struct{ weight, mean, variance float64 }
	consider := func(view *moments, lessMean, lessVariance, doubt float64) {
		weight := 1 / (view.meanVariance() + doubt + clockError*clockError)
		blend.weight += weight
		blend.mean += weight * max(0, view.mean()-lessMean)
		blend.variance += weight * max(0, view.variance()-lessVariance)
	}
	delay := d.delay.mean() + (stretch-1)*cpuMean
	consider(&d.held.moments, stretch*cpuMean, cpuVariance+delay*delay, d.cpu.meanVariance()+delayError*delayError*delay*delay)
	if n := d.idleWait.weight; n >= enoughSamples/2 {
		// A few samples can agree by chance, so the spread of all visits is a floor
		// under their error, less what the run queue adds to it.
		spread := max(0, d.held.variance()-cpuVariance-4*delay*delay)
		consider(&d.idleWait, d.unseen, 0, spread/(n*n)*enoughSamples)
	}
	cpu, wait = describe(cpuMean, cpuVariance), describe(max(blend.mean/blend.weight, d.shortest-cpuMean), blend.variance/blend.weight)
	// A wait that is small beside the CPU time and within the errors counts as zero, because
	// both estimates are biased upwards and each preemption adds to them.
	if wait.Mean < min(cpuMean/4, closeEnough*cpuMean+sureSigmas/math.Sqrt(blend.weight)) {
		wait = model.Demand{}
	}
	return cpu, wait
}

// describe converts a mean and a variance to a Demand. It caps the SCV, which for a tiny
// mean is noise divided by nearly zero.
func describe(mean, variance float64) model.Demand {
	const greatestSCV = 50
	return model.Demand{Mean: max(0, mean), SCV: min(ratio(variance, mean*mean), greatestSCV)}
}

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
