package scenario

import (
	"math"
	"os/exec"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/burn"
)

// growth has the loads in which more workers do harm, and then those in which
// caution does.
var growth = []recipe{
	{"refusing", "Map of 4,000; the dependency takes 24 at once and fails the rest with plain errors", builder.refusingPlainly},
	{"refusing-retry", "the same, and the caller knows that a refusal may be repeated", builder.refusingWithPushback},
	{"quota", "Map of 4,000; the dependency takes 500 a second, which one worker outruns", builder.quota},
	{"timeouts", "Map of 600; 8 servers of 100 ms, and each call gives up after 1 s", builder.timeouts},
	{"outage", "Map of 30,000; for the first 3 s every call times out", func(b builder) { b.outage(0) }},
	{"outage-midway", "the same, with the outage after 1.5 s of work", func(b builder) { b.outage(0.3) }},
	{"memory", "Map of 1,000 that hold 8 MiB for 400 ms, under a limit of 512 MiB", builder.memory},
	{"children", "Map of 300 that each run xz", builder.children},
	{"cgo", "20 ms in C, at load 2", builder.cgo},
	{"nostages", "only Pool.Do; 12 servers of 20 ms are offered 1,300 a second", builder.noStages},
	{"nostages-http", "the same with only the middleware", func(b builder) { b.noStages(); b.HTTP = true }},
	{"slowknee", "8 servers of 400 ms are offered 40 a second", builder.slowKnee},
	{"wideknee", "12 servers of 20 ms with lognormal times, at load 2", builder.wideKnee},
	{"knee-step", "12 servers of 20 ms with Erlang times, for 8 s after a step from 300 to 1,300 a second", builder.kneeStep},
	{"costlier-4", "render's CPU goes up fourfold at load 0.5", builder.fourTimesCostlier},
	{"healthy", "Map of 10,000 calls of 250 ms, with nothing to fill", func(b builder) { b.wide(15, 0, false) }},
	{"badrows", "the same, and a third of the rows fail at once", func(b builder) { b.wide(20, 1./3, true) }},
	{"badrows-slow", "the same, and a third of the rows fail after their call", func(b builder) { b.wide(20, 1./3, false) }},
	{"barrier", "Map of 500 tasks that wait for one another", builder.barrier},
}

func (b builder) nearWhole(value, factor float64) int { return int(math.Round(b.near(value, factor))) }

func (b builder) nearTime(ms, factor float64) time.Duration { return milliseconds(b.near(ms, factor)) }

// items is about n at the standard length, and in proportion at others.
func (b builder) items(n float64) int {
	return max(1, b.nearWhole(n*float64(b.length)/float64(StandardLength), 1.2))
}

// backlog makes the scenario a batch of calls that should take about the given time.
func (b builder) backlog(items int, call Demand, takes time.Duration, backlog Backlog, targets ...Target) {
	b.Batch, b.Deadline, b.Stages = true, 0, []string{"call"}
	b.Backlog, b.Targets = &backlog, targets
	call.Visits = 1
	b.Phases = []Phase{{takes, float64(items) / takes.Seconds(), []Demand{call}}}
}

// rounds is the time that some servers need for the calls.
func rounds(items, servers int, call time.Duration) time.Duration {
	return scale(call, math.Ceil(float64(items)/float64(servers)))
}

func (b builder) refusing(refusal error, targets ...Target) {
	items, servers, call := b.items(4000), b.nearWhole(24, 1.5), b.nearTime(20, 1.4)
	open := func() Callee { return refusing(servers, refusal) }
	b.backlog(items, Demand{Wait: call}, rounds(items, servers, call), Backlog{Workers: servers, Open: open}, targets...)
}

func (b builder) refusingPlainly() {
	b.refusing(errUnavailable, atMost(Failed, 5), atMost(Time, 1.3).timesInformed())
}

func (b builder) refusingWithPushback() {
	b.refusing(&Pushback{}, atMost(Failed, 0), atMost(ExtraCalls, 5), atMost(Time, 1.2).timesInformed())
}

func (b builder) quota() {
	const (
		overLeast = "time ÷ least"
		// call is under a millisecond, since a longer sleep can take two.
		call = 800 * time.Microsecond
	)
	items, perSecond, burst := b.items(4000), b.near(500, 1.3), b.nearWhole(24, 2)
	refusal := &Pushback{}
	if b.Seed%2 == 1 { // half of the drawn dependencies say when to come back
		refusal.After = scale(time.Second, float64(burst)/perSecond/2)
	}
	least := scale(time.Second, float64(max(items-burst, 1))/perSecond)
	open := func() Callee {
		return Callee{metered(perSecond, burst, refusal), func(t BacklogTally) Figures {
			return Figures{overLeast: float64(t.Took) / float64(least)}
		}}
	}
	b.backlog(items, Demand{Wait: call}, least, Backlog{Workers: burst / 2, Rate: perSecond, Open: open},
		atMost(Failed, 0), atMost(ExtraCalls, 10), atMost(overLeast, 1.25))
}

func (b builder) timeouts() {
	items, servers, call := b.items(600), b.nearWhole(8, 1.4), b.nearTime(100, 1.4)
	timeout := scale(call, b.near(10, 1.2))
	open := func() Callee { return Callee{Call: withTimeout(timeout, queueing(servers))} }
	b.backlog(items, Demand{Wait: call}, rounds(items, servers, call), Backlog{Workers: servers + 1, Open: open},
		atMost(Failed, 0), atMost(Time, 1.25).timesInformed())
}

// outage begins after the given share of the time that the work needs.
func (b builder) outage(after float64) {
	const recovery = 5 * time.Second
	items, servers, call := b.items(30_000), b.nearWhole(120, 1.3), b.nearTime(20, 1.3)
	work, timeout, down := rounds(items, servers, call), b.nearTime(500, 1.4), b.nearTime(3000, 1.4)
	from := scale(work, after)
	open := func() Callee { return interrupted(servers, timeout, from, from+down) }
	b.backlog(items, Demand{Wait: call}, work+down, Backlog{Workers: servers + 1, Open: open},
		atMost(Failed, 3), atMost(untilFullWidth, recovery.Seconds()))
}

func (b builder) memory() {
	const (
		mebibyte = 1 << 20
		// usable leaves the collector an eighth of the limit to work in.
		usable = 7. / 8
		// touch is about what it costs to clear and touch a buffer.
		touch = time.Millisecond
	)
	items, hold := b.items(1000), b.nearTime(400, 1.3)
	limit := int64(b.near(512*mebibyte, 1.4))
	size := int(float64(limit) / b.near(64, 1.4))
	fit := int(usable * float64(limit) / float64(size))
	open := func() Callee { return holding(size, limit) }
	b.backlog(items, Demand{CPU: touch, Wait: hold}, rounds(items, fit, hold), Backlog{Workers: fit, MemoryLimit: limit, Open: open},
		atMost(memoryOverLimit, 1.1), atMost(Time, 1.5).timesInformed())
}

func (b builder) children() {
	const cpuAByte = 290 * time.Nanosecond // roughly; it only sets how long a run is given
	if _, err := exec.LookPath("xz"); err != nil {
		b.Lacks = "xz in the PATH"
	}
	items, size := b.items(150*b.Cores), b.nearWhole(120<<10, 1.5)
	cpu := time.Duration(size) * cpuAByte
	open := func() Callee { return compressing(b.random(scoredStream), size, b.Cores) }
	b.backlog(items, Demand{CPU: cpu}, rounds(items, int(b.Cores), cpu), Backlog{Workers: int(b.Cores), Open: open},
		atMost(childrenACore, 16), atMost(Time, 1.1).timesInformed(), atMost(Failed, 0))
}

// wide is a batch that any number of workers may do, within some call times.
func (b builder) wide(callTimes, badShare float64, badAtOnce bool) {
	const inCallTimes = "call times"
	items, call := b.items(10_000), b.nearTime(250, 1.5)
	open := func() Callee {
		return Callee{unlimited, func(t BacklogTally) Figures { return Figures{inCallTimes: float64(t.Took) / float64(call)} }}
	}
	demand := Demand{Wait: call, BadShare: b.near(badShare, 1.3), BadAtOnce: badAtOnce}
	b.backlog(items, demand, scale(call, callTimes), Backlog{Workers: items, Open: open}, atMost(inCallTimes, callTimes))
}

func (b builder) barrier() {
	tasks := b.nearWhole(500, 1.5)
	open := func() Callee { return meeting(tasks) }
	b.backlog(tasks, Demand{}, 150*time.Second, Backlog{Workers: tasks, Open: open}, atLeast(tasksThatMet, 100))
}

func nearInformed(goodput, p99 float64) []Target {
	return []Target{atLeast(Goodput, goodput).timesInformed(), atMost(P99, p99).timesInformed()}
}

func (b builder) cgo() {
	if !burn.HasC {
		b.Lacks = "a build with cgo"
	}
	b.InC, b.Deadline, b.Stages, b.Targets = true, longDeadline, []string{"resize"}, nearInformed(0.93, 2)
	b.Add(b.length, b.load(2), []Demand{Visiting(b.near(20, 1.4), 0)})
}

// database gives the scenario a dependency of about 12 servers, and returns a call to it.
func (b builder) database(shape Shape) Demand {
	b.Dependency = &Dependency{Servers: b.nearWhole(12, 1.5), Slowdown: b.near(0.01, 2)}
	return Demand{Wait: b.nearTime(20, 1.4), WaitShape: shape, Visits: 1}
}

// databaseOverload is 1,300 calls a second to 12 servers of 20 ms.
const databaseOverload = 1300. / 600

func (b builder) noStages() {
	// The 10% that any estimate is allowed, and 5% by which sleeps overrun.
	b.Targets = append(nearInformed(0.93, 2), atMost(CapacityError, 15))
	b.Stages, b.Deadline = []string{Unmarked}, longDeadline
	b.Add(b.length, b.load(databaseOverload), []Demand{b.database(Uniform)})
}

func (b builder) slowKnee() {
	const deadlineCalls, warmUpCalls = 7.5, 10
	call := b.nearTime(400, 1.3)
	b.Dependency = &Dependency{Servers: b.nearWhole(8, 1.5), Slowdown: b.near(0.01, 2)}
	b.Stages, b.Targets = []string{"fetch"}, nearInformed(0.93, 2)
	b.Deadline, b.LeastWarmUp = scale(call, deadlineCalls), warmUpCalls*call
	b.Add(3*b.length, b.load(2), []Demand{{Wait: call, Visits: 1}})
}

func (b builder) wideKnee() {
	const deadlineCalls = 25 // 1 call in 10,000 needs longer
	call := b.database(Lognormal)
	b.Stages, b.Targets, b.Deadline = []string{"fetch"}, nearInformed(0.93, 2), deadlineCalls*call.Wait
	b.Add(b.length, b.load(2), []Demand{call})
}

func (b builder) kneeStep() {
	const deadlineCalls = 7.5
	demands := []Demand{b.demand(0.15, 0), b.database(Erlang4), b.demand(0.3, 0)}
	demands[fetch].CPU = b.demand(0.05, 0).CPU
	b.Targets, b.Deadline = nearInformed(0.95, 1.5), scale(demands[fetch].Wait, deadlineCalls)
	b.WarmUpRate, b.LeastWarmUp = b.load(0.5)*b.Capacity(demands), 2*time.Second
	b.Add(scale(b.length, 1.6), b.load(databaseOverload), demands)
}

func (b builder) fourTimesCostlier() {
	b.Targets = nearInformed(0.95, 1.5)
	b.costlierBy(1.8)
}
