package estimator

import (
	"math"

	"github.com/tandem-pool/tandem/model"
)

const (
	// enoughSamples is how many samples make a mean known.
	enoughSamples = 8
	// blockingGap, in seconds, is the time off the CPU that shows a visit blocked.
	blockingGap = 200e-6
	// blockedProbeCost, in seconds, is what a locked thread spends on blocking.
	blockedProbeCost = 25e-6
	// delayError is how far off the run-queue delay may be, as a part of itself.
	delayError = 0.5
	// clockError, in seconds, is the least error of any timing.
	clockError = 20e-6
)

// demand estimates the CPU and the wait of a visit to one stage.
//
// The wait is the hard one: a visit's wall time includes its time in the run
// queue, and sizing by that runs away. Two views are blended by their errors.
// Every visit less the mean run-queue delay is plentiful, but only as good as
// that delay. Visits that ended beside an idle core need no correction, but are
// rare under load.
type demand struct {
	cpu         tracker
	held        tracker // wall time less run-queue delay
	delay       moments // what was taken off held
	quietHeld   moments
	quietWaited moments // wall time less CPU, of visits both quiet and probed
	// shortest is the least wall time since held last stepped up. The mean is no
	// less, however much the run-queue delay is overrated.
	shortest    float64
	failures    moments
	interrupted float64
	window      struct{ held, delay, quiet moments }

	assumedCPU float64 // stands in for cpu where nothing is probed
}

func (d *demand) age(seconds float64) {
	d.cpu.age(seconds)
	d.held.age(seconds)
	kept := retention(seconds, demandMemory)
	d.delay.fade(kept, keptSamples)
	d.failures.fade(retention(seconds, steadyMemory/2), keptSamples/10)
	// Under lasting load no quiet visit comes, and the old ones must give way.
	d.quietHeld.scale(kept)
	d.quietWaited.scale(kept)
}

// turns is how many times a visit goes through the run queue.
func (d *demand) turns(wall float64) float64 {
	turns := d.cpuMean() / model.GoSlice
	if wall > d.cpuMean()+blockingGap {
		return max(1, turns)
	}
	return 0
}

// observe takes a visit, the mean delay of one turn in the run queue, and the
// factor by which the kernel stretches computation. It returns how long the
// visit would have held its worker without either.
func (d *demand) observe(v *Visit, turnDelay, stretch float64) (held float64) {
	wall := v.Wall.Seconds()
	quiet := v.Idle && (!v.CrowdedStart || d.cpuMean() < model.GoSlice/2)
	delay := turnDelay*d.turns(wall/stretch) + (stretch-1)*d.cpuMean()
	if quiet {
		delay = 0
	}
	held = wall - delay

	switch v.Outcome {
	case Failed:
		d.failures.add(1)
	case Succeeded:
		d.failures.add(0)
	}
	if !d.telling(v.Outcome, wall) {
		return held
	}
	if v.Probed {
		// Only the CPU time: a locked thread is slow to wake when cores are busy.
		cpu, blocked := v.CPU.Seconds(), 0.0
		if wall > cpu+blockingGap {
			cpu, blocked = max(cpu-blockedProbeCost, cpu/2), 1
		}
		if d.cpu.observe(cpu, clockError) {
			d.quietHeld = moments{}
		}
		d.interrupted = approach(d.interrupted, blocked, 1, min(d.cpu.weight/4, enoughSamples))
		if quiet {
			d.quietWaited.add(wall - v.CPU.Seconds())
		}
		return held
	}
	if d.shortest == 0 || wall < d.shortest {
		d.shortest = wall
	}
	d.window.held.add(held)
	d.window.delay.add(delay)
	if quiet {
		d.window.quiet.add(wall)
	}
	return held
}

// endWindow takes in the window's unprobed visits.
func (d *demand) endWindow() {
	w, before := &d.window, d.held.mean()
	if d.held.observeAll(w.held, max(clockError, 2*max(w.delay.mean(), d.delay.mean()))) {
		d.delay, d.quietHeld, d.quietWaited = moments{}, moments{}, moments{}
		if d.held.mean() > max(before, swelling*d.shortest) {
			d.shortest = 0
		}
	}
	d.delay.merge(w.delay)
	d.quietHeld.merge(w.quiet)
	w.held, w.delay, w.quiet = moments{}, moments{}, moments{}
}

// telling reports whether a visit says anything of the stage's demand. One that
// failed at once or was cut short does not; one that timed out slowly does.
func (d *demand) telling(outcome Outcome, wall float64) bool {
	switch outcome {
	case Failed:
		return d.held.weight > 0 && wall > d.held.mean()/2
	case Canceled:
		return d.held.weight > 0 && wall > d.held.mean()
	}
	return true
}

func (d *demand) cpuMean() float64 {
	if d.cpu.weight == 0 {
		return d.assumedCPU
	}
	return d.cpu.mean()
}

func (d *demand) known(unprobed bool) bool {
	// A tracker that has just seen a step holds seven samples.
	return d.held.weight >= enoughSamples-1 && (unprobed || d.cpu.weight >= enoughSamples/2)
}

// unsure reports whether the CPU demand is imprecise, or may just have stepped.
func (d *demand) unsure() bool {
	const precision, suspicious = 0.04, stepClip - stepAllowance
	return d.cpu.weight < 2*enoughSamples || d.cpu.relativeError() > precision && d.cpu.meanVariance() > clockError*clockError/4 ||
		max(d.cpu.rising.evidence, d.cpu.falling.evidence) >= suspicious
}

func (d *demand) estimate() (cpu, wait model.Demand) {
	cpuMean, cpuVariance := d.cpuMean(), d.cpu.variance()
	if d.cpu.weight == 0 && d.held.mean() < 2*cpuMean {
		cpuVariance = d.held.variance()
	}

	var blend struct{ weight, mean, variance float64 }
	consider := func(view *moments, lessMean, lessVariance, doubt float64) {
		weight := 1 / (view.meanVariance() + doubt + clockError*clockError)
		blend.weight += weight
		blend.mean += weight * max(0, view.mean()-lessMean)
		blend.variance += weight * max(0, view.variance()-lessVariance)
	}
	// A few samples can agree by chance, so the spread of all visits is a floor
	// under their error, less what the run queue adds to it.
	delay := d.delay.mean()
	spread := max(0, d.held.variance()-cpuVariance-4*delay*delay)
	consider(&d.held.moments, cpuMean, cpuVariance+delay*delay, d.cpu.meanVariance()+delayError*delayError*delay*delay)
	if w := d.quietHeld.weight; w >= 3 {
		consider(&d.quietHeld, cpuMean, cpuVariance, d.cpu.meanVariance()+(spread+cpuVariance)/(w*w)*enoughSamples)
	}
	if w := d.quietWaited.weight; w >= 3 {
		consider(&d.quietWaited, 0, 0, spread/(w*w)*enoughSamples)
	}
	cpu, wait = describe(cpuMean, cpuVariance), describe(max(blend.mean/blend.weight, d.shortest-cpuMean), blend.variance/blend.weight)
	// A wait that is small beside the CPU and within the errors is none: every
	// view errs upwards, and so does each preemption.
	if wait.Mean < cpuMean/4 && wait.Mean < cpuMean/20+sureSigmas/math.Sqrt(blend.weight) {
		wait = model.Demand{}
	}
	return cpu, wait
}

// describe caps the variability, which is noise over nearly nothing when the
// mean is tiny.
func describe(mean, variance float64) model.Demand {
	const greatestSCV = 50
	return model.Demand{Mean: max(0, mean), SCV: min(ratio(variance, mean*mean), greatestSCV)}
}
