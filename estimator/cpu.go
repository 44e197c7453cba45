package estimator

import "math"

const (
	// loadMemory, in seconds, smooths CPU use and the run queue over a few
	// windows: the process clock lags by a scheduler tick.
	loadMemory = 0.02
	// fullCPU is the use beyond which the CPU has no room.
	fullCPU = 0.88
	// A job causes CPU time outside its stages, in garbage collection and
	// net/http for example. Up to this part of its stages' time plus this many
	// seconds is put down to the job, and the rest to other goroutines.
	overheadShare   = 0.25
	overheadSeconds = 150e-6
	// leastCores keeps a starved process from dividing by zero.
	leastCores = 0.05
)

// processor estimates the state of the CPU and what a job costs of it.
type processor struct {
	used     float64 // cores, by the whole process
	lately   float64 // the same, over a longer time
	using    float64 // cores, by this pool
	runnable float64
	// granted is the part of its cores that the process gets when it asks for
	// all of them. A neighbouring process makes it less than 1.
	granted float64
	// surplus is those of the runnable that have a thread, and wait in the kernel.
	surplus float64
	// stretch is the factor by which they and other processes slow computation.
	stretch    float64
	backlogged float64 // the recent part of the time in which goroutines stood waiting
	background float64 // cores used outside any pool

	block   block
	jobCost tracker // the process's CPU time a job, by blocks; it finds the steps
	// spent and served are its sums since the last step. A mean of the blocks'
	// ratios would read high when jobs differ.
	spent, served float64
	jobVariance   float64 // by the probes
}

// A block is several windows.
type block struct {
	seconds, used, own, jobs float64
	paused                   bool // at some time no goroutine waited for a core
}

func (p *processor) observe(w *Window, runnable float64) {
	seconds, used := w.Length.Seconds(), w.CPU.Used.Seconds()
	p.used = approach(p.used, used/seconds, seconds, loadMemory)
	p.lately = approach(p.lately, used/seconds, seconds, 10*loadMemory)
	// The average must not outlive a queue that has clearly gone.
	p.runnable = approach(min(p.runnable, 4*runnable+2*w.CPU.Cores), runnable, seconds, loadMemory)
	slots := math.Ceil(w.CPU.Cores)
	p.surplus = max(0, min(float64(w.CPU.Procs)-slots, p.runnable))
	p.stretch = (1 + p.surplus/slots) / p.granted
	p.jobCost.age(seconds)

	b := &p.block
	b.seconds += seconds
	b.used += used
	b.own += max(0, used-w.CPU.Others*seconds)
	b.jobs += float64(w.Finished)
	const backlogMemory = 0.15
	backlogged := 1.0
	if w.CPU.Runnable == 0 || w.sawIdleCore() {
		backlogged, b.paused = 0, true
	}
	p.backlogged = approach(p.backlogged, backlogged, seconds, backlogMemory)
	// A block is long enough that work in progress at its ends matters little.
	const blockSeconds, blockJobs, longestBlock = 0.025, 12, 2.0
	if b.seconds < blockSeconds || b.jobs < blockJobs && b.seconds < longestBlock {
		return
	}
	if b.jobs > 0 && !w.CPU.Unmetered {
		kept := max(retention(b.seconds, demandMemory), min(1, ratio(keptSamples, p.served)))
		if p.jobCost.observe(b.own/b.jobs, math.Sqrt(p.jobVariance/b.jobs)) {
			kept = 0
		}
		p.spent, p.served = p.spent*kept+b.own, p.served*kept+b.jobs
	}
	// What the process got while goroutines stood waiting is what there is.
	const grantMemory, doubtMemory, mostly = 0.25, 5.0, 0.8
	got := min(1, max(b.used/b.seconds, leastCores)/w.CPU.Cores)
	switch {
	case w.CPU.Unmetered:
	case p.backlogged > mostly && !b.paused || got > p.granted:
		p.granted = approach(p.granted, got, b.seconds, grantMemory)
	case p.backlogged < mostly/2: // A backlog that only paused is no sign of more cores.
		p.granted = approach(p.granted, 1, b.seconds, doubtMemory)
	}
	p.block = block{}
}

// ownPart is the part of the run queue that is not other pools'.
func (p *processor) ownPart(w *CPUWindow) float64 {
	if w.Others == 0 {
		return 1
	}
	return p.using / (p.using + w.Others)
}

func (p *processor) perJob() float64 { return ratio(p.spent, p.served) }

// jobCPU reconciles what the stages' probes add up to, give or take doubt, with
// the process's own clock, which misses nothing and samples nothing. It also
// reports whether the pool's jobs explain all that the process uses.
func (p *processor) jobCPU(probed, doubt float64, w *CPUWindow) (cpu float64, allExplained bool) {
	measured := p.perJob()
	plausible := probed*(1+overheadShare) + overheadSeconds + sureSigmas*doubt
	typical := probed*(1+overheadShare/4) + overheadSeconds/4
	switch {
	case p.served == 0:
		return probed, true
	case w.Unprobed || probed == 0:
		return measured, true
	case w.Others > 0.01:
		return min(typical, max(probed, measured)), false // What other pools use is itself an estimate.
	case measured > plausible:
		// The further past plausible, the more of it is someone else's.
		return max(typical, 2*plausible-measured), false
	}
	return max(measured, probed/2), true
}

// state works out the CPU for a pool whose jobs each cost jobCPU.
func (p *processor) state(w *Window, jobCPU float64, allExplained bool, throughput, offered float64) CPU {
	const backgroundMemory = 0.5
	cores := max(leastCores, w.CPU.Cores*p.granted)
	c := CPU{Using: min(throughput*jobCPU, cores), Wanting: offered * jobCPU}
	p.using = c.Using
	if allExplained {
		p.background = 0
	} else {
		p.background = approach(p.background, p.used-c.Using-w.CPU.Others, w.Length.Seconds(), backgroundMemory)
	}
	// Less than this is noise in the sums, and other goroutines yield at least a
	// part of the CPU to a pool that asks.
	c.Cores = cores
	if p.background > 0.1*cores {
		c.Cores = max(cores-p.background, cores/4)
	}
	c.Share = c.Cores
	if w.CPU.Share > 0 {
		c.Share = min(c.Cores, w.CPU.Share)
	}
	if w.Queued > 0 && w.InFlight >= w.Limit && w.Limit > 0 {
		c.Wanting = max(c.Wanting, c.Using/fullCPU) // Callers that block hide how much they would offer.
	}

	slots := math.Ceil(cores)
	c.Crowded = p.runnable > slots
	// The window itself counts too, since averages lag a sudden rush.
	used := max(p.used, w.CPU.Used.Seconds()/w.Length.Seconds())
	c.Room = 1
	if used < fullCPU*cores && max(p.runnable, float64(w.CPU.Runnable)) < 2*slots {
		c.Room = cores / max(used, leastCores)
	} else if w.CPU.Others > 1.05*(c.Cores-c.Share)+0.02*cores && c.Using < fullCPU*c.Share && p.runnable < longRunQueue*slots {
		c.Room = 1 / fullCPU // A little at a time: the others have to give way.
	}
	return c
}

// longRunQueue is the runnable goroutines a core past which the run-queue delay
// can no longer be told from a wait.
const longRunQueue = 40

// full reports whether the CPU could be the reason why visits take longer. A
// process that gets almost none may be starved by its own dependency, such as a
// database on the same machine, so that is no excuse.
func (p *processor) full(cores float64) bool {
	const starved = 0.15
	return p.used > fullCPU*cores || p.runnable > 4*math.Ceil(cores) && p.lately > starved*cores
}
