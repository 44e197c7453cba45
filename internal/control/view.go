package control

import (
	"slices"

	"github.com/tandem-pool/tandem/internal/forecast"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// A View is what forecasts are made from. It shares nothing that a step changes.
type View struct {
	Pool forecast.Pool
	// Classes are those that are known.
	Classes []forecast.Class
	// GoalWithinReach is whether the door is holding jobs to the goal. That depends on their
	// measured latency as well as on the model.
	GoalWithinReach bool
	// Measured is the latency since the load last changed, and HighestRate the most that the pool has kept up.
	Measured     forecast.Measurement
	HighestRate  float64
	machineCores float64

	held []forecast.Class
}

// View returns the present view. The caller holds Mu.
func (c *Controller) View() View {
	v := View{Pool: forecast.Pool{Estimates: c.Estimates, Sizing: c.Sizing}}
	if c.IsObserving() {
		v.Pool.Sizing = forecast.Unenforced
	}
	v.machineCores = c.window.CPU.Cores
	v.Measured, v.HighestRate = c.steady.measurement(), max(c.steady.highest, c.Estimates.Throughput)
	v.Pool.Stages = slices.Clone(v.Pool.Stages)
	for i, rate := range c.rates {
		capRate(&v.Pool.Stages[i], rate)
	}
	idleCost := forecast.IdleCost(&c.Estimates, c.Meter.SleepsPerJob())
	v.Pool.JobCPU.Mean -= idleCost
	v.GoalWithinReach = c.goal.nextForecast > 0 && !c.goal.terms.Unreachable
	for _, class := range c.Classes {
		if !class.Known() {
			continue
		}
		f := forecast.Class{Name: class.Name, Rate: class.Rate(), CPU: class.CPU, Wait: class.Wait, Visits: make([]float64, len(c.Estimates.Stages))}
		f.CPU.Mean = max(f.CPU.Mean-idleCost, f.CPU.Mean/2)
		for i := range f.Visits {
			f.Visits[i], _ = class.Visits(i)
		}
		f.Background = !class.hasJobs(func(r schedule.Rank) bool { return r.Priority() > label.Background })
		if v.Classes = append(v.Classes, f); class.isHeld() {
			v.held = append(v.held, f)
		}
	}
	return v
}

// addClassVariance raises the estimates' variability of whole jobs to what the classes show. The
// estimator sums the stages' variances, which misses work outside any stage, and the correlation
// between one job's costs at different stages.
func (c *Controller) addClassVariance() {
	var cpu, wait forecast.Blend
	for _, class := range c.Classes {
		if class.Known() {
			cpu.Add(class.Throughput(), class.CPU)
			wait.Add(class.Throughput(), class.Wait)
		}
	}
	e := &c.Estimates
	e.JobCPU.SCV, e.JobWait.SCV = max(e.JobCPU.SCV, cpu.Demand().SCV), max(e.JobWait.SCV, wait.Demand().SCV)
}

// Anchored returns the view whose predictions agree with what is measured. It costs a prediction.
func (v View) Anchored() View {
	// The pool has at least the CPU that its jobs are using, so its capacity is not below what it passes.
	cpu := &v.Pool.CPU
	cpu.Share = max(cpu.Share, min(v.Pool.Throughput*v.Pool.JobCPU.Mean, v.machineCores))
	cpu.Cores = max(cpu.Cores, cpu.Share)
	v.Pool = v.Pool.WithMutex(v.Measured.MutexWait, v.Measured.MutexRate).AnchoredTo(v.Measured)
	return v
}

// Extrapolation returns a rate as a multiple of the highest that the pool has kept up, or 0 if that is unknown.
func (v View) Extrapolation(rate float64) float64 {
	if v.HighestRate == 0 {
		return 0
	}
	return rate / v.HighestRate
}

// Held returns the pool with only the classes that are held to the goal, if
// those are some and not all.
func (v View) Held() forecast.Pool {
	if len(v.held) == 0 || len(v.held) == len(v.Classes) {
		return v.Pool
	}
	return v.Pool.Serving(v.held)
}

// CoresNeeded returns the cores that the offered jobs would keep busy, but for Background
// ones, which take whatever is spare. It goes by class, since the jobs that are admitted in
// overload are cheaper than those offered.
func (v View) CoresNeeded() float64 {
	cores, spare, unclassed := 0.0, 0.0, v.Pool.Rate
	for _, class := range v.Classes {
		if unclassed -= class.Rate; class.Background {
			spare += class.Rate * class.CPU.Mean
		} else {
			cores += class.Rate * class.CPU.Mean
		}
	}
	if len(v.Classes) < 2 && spare == 0 {
		return v.Pool.Rate * v.Pool.JobCPU.Mean
	}
	return cores + max(0, unclassed)*v.Pool.JobCPU.Mean
}

func (c *Class) isHeld() bool {
	return c.hasJobs(func(r schedule.Rank) bool { return schedule.HeldToGoal(r.Priority(), r.Async()) })
}

// hasJobs reports whether any of the class's latest jobs had a rank for which such returns true.
func (c *Class) hasJobs(such func(schedule.Rank) bool) bool {
	for rank := range schedule.Rank(schedule.Ranks) {
		if c.seen[rank] > slices.Max(c.seen[:])-activeTime && such(rank) {
			return true
		}
	}
	return false
}
