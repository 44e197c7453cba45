package estimator

import "math"

const (
	// loadMemory, in seconds, smooths CPU use and the run queue over a few
	// windows: the process clock lags by a scheduler tick.
	loadMemory = 0.02
	// fullCPU is the utilization above which the CPU counts as full. The remainder,
	// 1-fullCPU, is also the share of the cores whose use may go unexplained as noise.
	fullCPU = 0.88
	// A job causes CPU time outside its stages, in garbage collection and net/http for
	// example. That overhead is plausible up to overheadShare of the job's CPU time in
	// stages, plus overheadSeconds.
	overheadShare, overheadSeconds = 0.25, 150e-6
	// leastShare is the share of the cores that a pool is assumed to get however busy other
	// goroutines are, since Go's scheduler runs goroutines in turn.
	leastShare = 0.25
	// leastCores is a floor on core counts, which avoids a division by zero when
	// the process gets no CPU.
	leastCores = 0.05
	// longRunQueue is the number of runnable goroutines per core above which time in the run
	// queue can no longer be told from time blocked.
	longRunQueue = 40
)

// processor estimates the state of the CPU and the CPU time of a job, by three rules.
//
//  1. The available cores are those that the process uses while goroutines wait to run.
//  2. A job's CPU time is the process's CPU time divided by the jobs that ended.
//  3. CPU time far above what the visits account for belongs to other goroutines. It is
//     subtracted from the available cores and not charged to jobs.
type processor struct {
	used, usedLately float64 // cores, by the whole process
	using            float64 // cores, by this pool
	background       float64 // cores, outside any pool

	// The run queue has two parts: goroutines that wait in Go's scheduler, and
	// threads and children that wait in the kernel's.
	runnable, inKernel float64
	backlogged         float64 // the recent share of the time in which the run queue was not empty
	wasBacklogged      bool    // at the end of the last window
	// granted is the share of its nominal cores that the process gets when it tries to use
	// all of them. Competition from another process makes the share less than 1.
	granted float64

	block       block
	jobCost     tracker // CPU time per job, one sample per block; used to detect step changes
	jobVariance float64 // as seen in the visits
	// Totals over the blocks since jobCost last saw a step change: CPU seconds, the CPU
	// seconds of children that ended, and jobs. Totals are kept because a mean of per-block
	// ratios would read high when jobs differ.
	spent, reaped, served float64
}

// A block sums consecutive windows, enough of them that the jobs in progress at its start
// and end hardly affect the CPU time per job.
type block struct {
	seconds, used, own, reaped, jobs float64
	backlogged, usedBacklogged       float64 // the seconds with a run queue, and the use in them
}

func (p *processor) observe(w *Window, runnable float64) {
	seconds, used, slots := w.Length.Seconds(), w.CPU.Used.Seconds(), math.Ceil(w.CPU.Cores)
	p.used = approach(p.used, used/seconds, seconds, loadMemory)
	p.usedLately = approach(p.usedLately, used/seconds, seconds, middleMemory)
	// With GOMAXPROCS above the core count, up to the difference of the runnable goroutines
	// have a thread already, and wait in the kernel's queue.
	threads := max(0, min(float64(w.CPU.Procs)-slots, runnable))
	follow := func(smoothed *float64, queue float64) {
		// The cap makes the average drop at once when the queue has clearly drained.
		*smoothed = approach(min(*smoothed, 2*(2*queue+slots)), queue, seconds, loadMemory)
	}
	follow(&p.runnable, runnable-threads)
	follow(&p.inKernel, threads+max(0, float64(w.CPU.NotInGo)-slots))
	p.jobCost.age(seconds)

	b := &p.block
	b.seconds += seconds
	b.used += used
	b.own += max(0, used-w.CPU.Others*seconds)
	b.reaped += w.CPU.Reaped.Seconds()
	b.jobs += float64(w.Finished)
	// Goroutines that a single job starts are runnable whenever the job runs, as are those of timers
	// and net/http, though cores may be idle between jobs. So a run queue counts only if there are
	// more jobs than cores, or the queue is long.
	crowded := float64(w.InFlight+w.Queued) > slots || float64(w.CPU.Runnable) > congestedRunQueue*slots
	backlogged := indicator(w.CPU.Runnable > 0 && crowded && !w.sawIdleCore())
	if p.wasBacklogged { // Otherwise the window may have begun with idle cores.
		b.backlogged += backlogged * seconds
		b.usedBacklogged += backlogged * used
	}
	p.wasBacklogged = backlogged > 0
	p.backlogged = approach(p.backlogged, backlogged, seconds, middleMemory/2)
	if b.seconds < loadMemory || b.jobs < 2*enoughSamples && b.seconds < steadyMemory/2 {
		return
	}
	if !w.CPU.Unmetered {
		p.observeCost(b)
		p.observeGrant(b, w.CPU.Cores)
	}
	p.block = block{}
}

func (p *processor) observeCost(b *block) {
	if b.jobs == 0 {
		return
	}
	kept := max(retention(b.seconds, demandMemory), min(1, ratio(keptSamples, p.served)))
	// After a step change the old totals are dropped. A new tracker reports its first
	// samples as a step too, but its weight has then grown, and the totals are kept.
	if blocks := p.jobCost.weight; p.jobCost.observe(b.own/b.jobs, math.Sqrt(p.jobVariance/b.jobs)) && p.jobCost.weight <= blocks {
		kept = 0
	}
	p.spent, p.reaped, p.served = p.spent*kept+b.own, p.reaped*kept+b.reaped, p.served*kept+b.jobs
}

// observeGrant updates p.granted. The process has at least the cores that it used, and no
// more than it used while goroutines were waiting to run.
func (p *processor) observeGrant(b *block, cores float64) {
	// mostly is the share of the time for which a run queue must exist to show a lack of
	// cores. A briefer queue may be goroutines that woke together while cores were idle.
	const mostly = 2.0 / 3
	switch got := min(1, max(b.used/b.seconds, leastCores)/cores); {
	case got > p.granted:
		p.granted = approach(p.granted, got, b.seconds, middleMemory)
	case p.backlogged > mostly:
		p.granted = approach(p.granted, min(1, max(ratio(b.usedBacklogged, b.backlogged), leastCores)/cores), b.backlogged, middleMemory)
	case p.backlogged < 1-mostly: // A short gap in the run queue is no sign of more cores.
		p.granted = approach(p.granted, 1, b.seconds, steadyMemory)
	}
}

// stretch is the factor by which the kernel's run queue and other processes slow computation.
func (p *processor) stretch(w *CPUWindow) float64 {
	return (1 + p.inKernel/math.Ceil(w.Cores)) / p.granted
}

// ownPart is the share of the run queue put down to this pool: its share of all pools' CPU use.
func (p *processor) ownPart(w *CPUWindow) float64 {
	if w.Others == 0 {
		return 1
	}
	return p.using / (p.using + w.Others)
}

// unseen is the CPU time of a job that no visit shows: that of its child
// processes, or all of it where no visit is probed.
func (p *processor) unseen(w *CPUWindow) float64 {
	if w.Unprobed {
		return ratio(p.spent, p.served)
	}
	// Reaped time is exact, so the unfinished block counts too.
	return ratio(p.reaped+p.block.reaped, p.served+p.block.jobs) * p.ownPart(w)
}

// jobCPU returns the CPU seconds of a job. It reconciles visits, the sum of the sampled
// visits' CPU demands with standard error doubt, with the process's CPU clock, which is
// exact but includes other goroutines. It also reports whether the pool's jobs explain all
// of the process's CPU use.
func (p *processor) jobCPU(visits, doubt float64, w *CPUWindow) (cpu float64, allExplained bool) {
	measured := ratio(p.spent, p.served)
	plausible := visits*(1+overheadShare) + overheadSeconds + sureSigmas*doubt
	switch {
	case p.served == 0:
		return visits, true
	case w.Unprobed || visits == 0:
		return measured, true
	case w.Others > leastCores:
		return visits, false // What other pools use is itself an estimate.
	case measured > plausible:
		// The further the measurement exceeds plausible, the more of it is put
		// down to other goroutines.
		return max(visits, 2*plausible-measured), false
	}
	return measured, true
}

// state works out the CPU for a pool whose jobs each cost jobCPU.
func (p *processor) state(w *Window, jobCPU float64, allExplained bool, throughput, offered float64) CPU {
	cores := max(leastCores, w.CPU.Cores*p.granted)
	c := CPU{Cores: cores, Using: min(throughput*jobCPU, cores), Wanting: offered * jobCPU}
	p.using = c.Using
	p.background = approach(p.background, p.used-c.Using-w.CPU.Others, w.Length.Seconds(), middleMemory)
	if allExplained {
		p.background = 0
	}
	if p.background > (1-fullCPU)*cores {
		c.Cores = max(cores-p.background, leastShare*cores)
	}
	c.Share = c.Cores
	if w.CPU.Share > 0 {
		c.Share = min(c.Cores, w.CPU.Share)
	}
	if w.Queued > 0 && w.InFlight >= w.Limit && w.Limit > 0 {
		c.Wanting = max(c.Wanting, c.Using/fullCPU) // Callers that block hide how much they would offer.
	}

	slots, queue := math.Ceil(cores), p.runnable+p.inKernel
	c.Crowded, c.Room = queue > slots, 1
	// The window itself counts too, since averages lag a sudden rush.
	// Child processes' CPU time is reported in lumps, so each one that is computing counts as a core.
	used := max(p.used, w.CPU.Used.Seconds()/w.Length.Seconds(), float64(w.CPU.NotInGo))
	othersExceed := w.CPU.Others-(c.Cores-c.Share) > leastCores*cores && c.Using < fullCPU*c.Share
	if used < fullCPU*cores && max(queue, float64(w.CPU.Runnable)) < 2*slots {
		c.Room = cores / max(used, leastCores)
	} else if othersExceed && queue < longRunQueue*slots {
		c.Room = 1 / fullCPU // Grow in small steps, since the other pools must first give up cores.
	}
	return c
}

// full reports whether a lack of CPU could be why visits take longer.
//
// The answer is no for a process that gets almost no CPU, which may be starved by its own
// dependency, such as a database on the same machine. It is also no if the run queue is
// short relative to the jobs in flight: by Little's law, the share of the jobs that are in
// the run queue is the share of a job's time spent there.
func (p *processor) full(w *Window, state *CPU) bool {
	const leastDelayShare = 0.25
	cores, queue := w.CPU.Cores, p.runnable+p.inKernel
	busy := p.used > fullCPU*cores ||
		queue > congestedRunQueue*math.Ceil(cores) && p.usedLately > (1-fullCPU)*cores ||
		state.Crowded && state.Room <= 1 && state.Using > cores/8
	return busy && queue+cores > leastDelayShare*float64(w.InFlight)
}
