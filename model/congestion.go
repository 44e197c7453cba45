package model

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// These constants were chosen against the simulator. None of them touches a case in which
// the prediction is exact.
const (
	// leadSharpness is how quickly the tighter of two limits takes the whole queue.
	leadSharpness = 12
	// These say how much several places, and several cores, soften the cost of long jobs.
	passingInLimits, passingOnCores = 0.125, 0.75
	// tailPower is how much variable demands fatten the tail of a queue at light load.
	tailPower = 0.5
)

// congestion is what the jobs of a workload cost each other at one rate.
type congestion struct {
	// slowdown is the time lost to other jobs for each second of CPU, and dispatch the
	// time lost whenever a job asks for a core anew.
	slowdown, dispatch float64
	// crowding is how those two vary from moment to moment. Its mean is 1.
	crowding delay
	// memory is the CPU that a job gets before the crowd around it has changed.
	memory float64

	door   delay
	queues []delay // of one visit, by stage
}

// congestion needs a rate below the capacity.
func (w workload) congestion(rate float64) congestion {
	cpu := newSharing(rate*w.cpu, w.Cores)
	c := congestion{queues: make([]delay, len(w.Stages))}
	slowdownLeft := w.addQueues(&c, rate, cpu)

	_, secondMoments := w.routes.moments(w.cpuDemands())
	residual := ratio(floats.Dot(w.entry, secondMoments), 2*w.cpu)
	clumping := 1 + ratio(w.extraArrivals()*w.cpu, residual)
	contention := underBursts(cpu.contention(), cpu.utilization(), clumping)
	slowdownLeft = 1 - underBursts(1-slowdownLeft, cpu.utilization(), clumping)

	c.slowdown = ratio(cpu.slowdown(), cpu.contention()) * contention * clumping * slowdownLeft
	c.memory = residual * clumping / (cpu.cores - cpu.load)
	if contention > negligible {
		// Limits cap the crowd, which shortens its tail.
		c.crowding = delay{probability: contention, mean: 1, tail: slowdownLeft * slowdownLeft, coupling: 1}
	}
	if w.turns.pass > 0 {
		w.takeTurns(&c, cpu)
	}
	return c
}

// addQueues solves each limit, and returns the share of the cores' slowdown that they leave.
//
// When the cores are crowded the tightest limit fills first, and shields the others. So each
// limit is solved twice, as the tightest and as a shielded one, and the two are blended by
// its chance to be the tightest. Near-ties then share the queue, and nothing jumps at a tie.
func (w workload) addQueues(c *congestion, rate float64, cpu sharing) (slowdownLeft float64) {
	var limits []limit
	var exposed []backlog
	for _, l := range w.limits() {
		if l.places > maxPlaces {
			continue
		}
		if b := l.backlog(rate, cpu); b.full > 0 {
			limits, exposed = append(limits, l), append(exposed, b)
		}
	}
	if len(limits) == 0 {
		return 1
	}
	lead := leadChances(limits, exposed, rate, cpu)
	for i, b := range exposed {
		slowdownLeft += lead[i] * b.slowdownLeft
	}
	calmer := cpu.withSlowdown(slowdownLeft)
	for i, l := range limits {
		queue := w.queue(l, exposed[i], rate)
		if lead[i] < 1 {
			shielded := l.backlog(rate, calmer)
			queue = queue.blend(w.queue(l, shielded, rate), 1-lead[i])
			slowdownLeft *= 1 - (1-lead[i])*(1-shielded.slowdownLeft)
		}
		if l.stage == door {
			c.door = queue
		} else {
			c.queues[l.stage] = queue
		}
	}
	return min(1, slowdownLeft)
}

// leadChances is a soft choice of the tightest limit. At light load that is the one that takes
// the most off the cores. Toward full load it hardens into the paper's single bottleneck:
// the limit that fills at the least stretch.
func leadChances(limits []limit, backlogs []backlog, rate float64, cpu sharing) []float64 {
	chances := make([]float64, len(limits))
	for i, l := range limits {
		taken := max(negligible, 1-backlogs[i].slowdownLeft)
		fillsAt := clamp((float64(l.places)-rate*l.wait)/(rate*l.cpu), 1, 1/negligible)
		chances[i] = leadSharpness*math.Log(taken) - math.Log(fillsAt)/(1-cpu.utilization())
	}
	highest := floats.Max(chances)
	for i := range chances {
		chances[i] = math.Exp(chances[i] - highest)
	}
	floats.Scale(1/floats.Sum(chances), chances)
	return chances
}

// damp draws a Pollaczek–Khinchine factor (1+SCV)/2 down toward 1 for several places: the rarer
// it is that all are full, the more easily a long job is passed. One place keeps its factor.
func damp(factor, full, utilization, passing float64) float64 {
	crowded := min(1, ratio(full, utilization))
	return min(factor, math.Pow(factor, math.Pow(crowded, passing)))
}

// tailFor is the delay.tail of a queue with that factor. At full load every queue is exponential.
func tailFor(factor, utilization float64) float64 {
	const lightest, heaviest = 0.5, 3
	return clamp(1+tailPower*math.Log(factor)*(1-utilization), lightest, heaviest)
}

// extraArrivals is the mean number of jobs ahead of a job in its own burst.
func (w workload) extraArrivals() float64 { return max(0, w.Burstiness-1) / 2 }

// underBursts corrects a probability from the tail of a queue with Poisson arrivals. With
// geometric bursts that tail falls by the factor 1 − (1−u)/clumping a job, in place of u.
func underBursts(probability, utilization, clumping float64) float64 {
	if clumping == 1 || utilization == 0 || probability == 0 {
		return probability
	}
	return math.Pow(probability, math.Log1p((utilization-1)/clumping)/math.Log(utilization))
}
