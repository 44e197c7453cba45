package memory

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/estimator"
)

const (
	ms    = time.Millisecond
	mib   = 1 << 20
	limit = 512 * mib
)

// A process is a heap, collected as Go's is, and some pools with endless work.
type process struct {
	Heap
	pools           []*pool
	rest, restChurn float64 // what other code holds, and allocates in a second
	random          *rand.Rand
	budget          *Budget

	now           time.Duration
	garbage, peak float64
}

type pool struct {
	// A job lasts for life, holds size from after on, and makes garbage of churn.
	life, after time.Duration
	size, churn float64
	width       int // the most jobs that its policy would allow
	callers     bool

	account        *Account
	jobs           []job
	door, finished int
}

type job struct {
	allocates, ends time.Duration
	holds           float64
}

func newProcess(seed uint64, pools ...*pool) *process {
	p := &process{Heap: Heap{Limit: limit, Usable: 0.8 * limit}, rest: 4 * mib, pools: pools, random: rand.New(rand.NewPCG(seed, 1))}
	p.budget = NewBudget(func() Heap { return p.Heap })
	return p
}

func (p *process) allocate(held, garbage float64) {
	p.Allocated, p.garbage = p.Allocated+held+garbage, p.garbage+garbage
	live := p.rest
	for _, pool := range p.pools {
		for _, j := range pool.jobs {
			live += j.holds
		}
	}
	if p.peak = max(p.peak, live); held+garbage > 0 && live+p.garbage > min(2*p.Live, max(limit, 1.01*p.Live)) {
		p.Live, p.garbage = live, 0
		p.Collections++
	}
}

// run restarts the peak and the counts of jobs.
func (p *process) run(length time.Duration) {
	const step = 4 * ms
	p.peak = 0
	for _, pool := range p.pools {
		pool.finished = 0
	}
	for end := p.now + length; p.now < end; p.now += step {
		p.allocate(0, p.restChurn*step.Seconds())
		for _, pool := range p.pools {
			p.step(pool, step)
		}
	}
}

func (p *process) step(pool *pool, step time.Duration) {
	w := estimator.Window{Length: step, Queued: 10000, Backlog: 10000, Limit: pool.door}
	if pool.callers {
		w.Backlog = 0
	}
	pool.jobs = slices.DeleteFunc(pool.jobs, func(j job) bool {
		if j.ends <= p.now {
			w.Finished, p.garbage = w.Finished+1, p.garbage+j.holds
		}
		return j.ends <= p.now
	})
	for len(pool.jobs) < pool.door {
		life := time.Duration(float64(pool.life) * (0.9 + 0.2*p.random.Float64()))
		pool.jobs = append(pool.jobs, job{allocates: p.now + pool.after, ends: p.now + life})
	}
	held := 0.0
	for i := range pool.jobs {
		if j := &pool.jobs[i]; j.holds == 0 && j.allocates <= p.now {
			j.holds, held = pool.size, held+pool.size
		}
	}
	p.allocate(held, pool.churn*float64(len(pool.jobs))*float64(step)/float64(pool.life))
	if pool.account == nil {
		pool.account = p.budget.NewAccount()
	}
	w.InFlight, pool.finished = len(pool.jobs), pool.finished+w.Finished
	// Like the default policy it starts at some dozens, and doubles in each round of jobs.
	pool.door = min(max(32, pool.door+w.Finished), pool.width, pool.account.Reserve(&w).Jobs)
}

// want checks the peak of the last run, and each pool's mean number of jobs in flight.
func (p *process) want(t *testing.T, length time.Duration, peak float64, widths ...float64) {
	t.Helper()
	p.run(length)
	got := fmt.Sprintf("a peak of %.2f of the limit, widths", p.peak/limit)
	met := p.peak <= peak*limit
	for i, pool := range p.pools {
		width := float64(pool.finished) * float64(pool.life) / float64(length)
		got, met = got+fmt.Sprintf(" %.1f", width), met && width >= widths[i]
	}
	if !met {
		t.Errorf("%s; want %v and %v", got, peak, widths)
	}
}

func eachSeed(t *testing.T, test func(*testing.T, uint64)) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, seed) })
	}
}

func large() *pool { return &pool{life: 400 * ms, size: 8 * mib, width: 1000} }
func small() *pool { return &pool{life: 400 * ms, size: 4096, width: 500} }

func TestLargeJobsFillTheBudgetAndNoMoreFromAColdStart(t *testing.T) {
	for name, c := range map[string]struct {
		pool
		width, peak float64
	}{
		"8 MiB":                  {*large(), 38, 1},
		"8 MiB, of callers":      {pool{life: 400 * ms, size: 8 * mib, width: 1000, callers: true}, 38, 1},
		"8 MiB after a wait":     {pool{life: 400 * ms, after: 300 * ms, size: 8 * mib, width: 1000}, 38, 1.1},
		"100 MiB":                {pool{life: 400 * ms, size: 100 * mib, width: 1000}, 2.8, 1},
		"100 MiB, of callers":    {pool{life: 400 * ms, size: 100 * mib, width: 1000, callers: true}, 2.8, 1},
		"100 MiB after a wait":   {pool{life: 400 * ms, after: 300 * ms, size: 100 * mib, width: 1000}, 2.8, 1.2},
		"1 MiB and much garbage": {pool{life: 400 * ms, size: mib, churn: 50 * mib, width: 1000}, 250, 1},
	} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, func(t *testing.T, seed uint64) {
				newProcess(seed, new(c.pool)).want(t, 20*time.Second, c.peak, c.width)
			})
		})
	}
}

func TestAJobLargerThanTheLimitRunsAlone(t *testing.T) {
	p := newProcess(0, &pool{life: 400 * ms, size: 600 * mib, width: 1000})
	p.run(2 * time.Second)
	p.want(t, 10*time.Second, 1.2, 0.9)
}

func TestWhatTheRestOfTheProgramHoldsDoesNotStopSmallJobs(t *testing.T) {
	// The garbage of other code hides how small the jobs are.
	for churn, width := range map[float64]float64{0: 450, 200 * mib: 250} {
		t.Run(fmt.Sprint(churn), func(t *testing.T) {
			eachSeed(t, func(t *testing.T, seed uint64) {
				p := newProcess(seed, small())
				p.restChurn = churn
				p.run(4 * time.Second)
				for range 50 {
					p.rest += 10 * mib
					p.allocate(10*mib, 0)
					p.run(100 * ms)
				}
				p.want(t, 10*time.Second, 1.1, width)
			})
		})
	}
}

func TestLargeJobsMakeRoomForTheRestAndTakeItBack(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		p := newProcess(seed, large())
		for range 25 {
			p.rest += 8 * mib
			p.allocate(8*mib, 0)
			p.want(t, 400*ms, 1, 0)
		}
		p.want(t, 5*time.Second, 0.9, 20)
		p.rest = 4 * mib
		p.want(t, 10*time.Second, 1, 38)
	})
}

func TestTheLimitFollowsJobsThatChangeSize(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		p := newProcess(seed, large())
		p.run(5 * time.Second)
		p.pools[0].size = 32 * mib
		p.run(2 * time.Second)
		p.want(t, 5*time.Second, 1, 9)
		p.pools[0].size = 4096
		p.run(8 * time.Second)
		p.want(t, 4*time.Second, 1, 900)
	})
}

func TestPoolsShareOneBudget(t *testing.T) {
	huge := func() *pool { return &pool{life: 400 * ms, size: 100 * mib, width: 1000} }
	eachSeed(t, func(t *testing.T, seed uint64) {
		newProcess(seed, large(), large()).want(t, 20*time.Second, 1, 15, 15)
		newProcess(seed, huge(), huge()).want(t, 20*time.Second, 1, 0.9, 0.9)

		p := newProcess(seed, large())
		p.run(5 * time.Second)
		p.pools = append(p.pools, large())
		p.want(t, 20*time.Second, 1, 15, 15)
		p.pools[1].account.Release()
		p.pools = p.pools[:1]
		p.want(t, 10*time.Second, 1, 38)
	})
}

func TestAnotherPoolsLargeJobsDoNotStopSmallOnes(t *testing.T) {
	for _, life := range []time.Duration{40 * ms, 400 * ms, 1200 * ms} {
		eachSeed(t, func(t *testing.T, seed uint64) {
			p := newProcess(seed, large(), small())
			p.pools[1].life = life
			p.want(t, 20*life+5*time.Second, 1, 0, 0)
			p.want(t, 12*time.Second, 1, 38, 400)
		})
	}
}

func TestJobsThatWaitForEachOtherAreLetIn(t *testing.T) {
	for _, churn := range []float64{0, 200 * mib} {
		p := newProcess(0, &pool{life: time.Hour, size: 4096, width: 32})
		p.restChurn = churn
		p.run(10 * time.Second)
		if got := len(p.pools[0].jobs); got != 32 {
			t.Errorf("beside %v bytes of garbage a second, %d of 32 are in flight", churn, got)
		}
	}
}

func TestTheLimitIsGOMEMLIMITOrElseTheCgroups(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	var cgroup int64
	read := newHeapReader(func() int64 { return cgroup })
	if got := NewBudget(read).NewAccount().Reserve(&estimator.Window{InFlight: 5}); got != (estimator.Memory{}) {
		t.Errorf("with no limit: %+v", got)
	}
	cgroup = 2 * limit
	if heap := read(); heap.Limit != 2*limit || heap.Usable > limit || heap.Usable < limit/2 {
		t.Errorf("in a cgroup, where the heap may double: %+v", heap)
	}
	debug.SetMemoryLimit(limit)
	if heap := read(); heap.Limit != limit || heap.Usable > limit || heap.Usable < 0.75*limit || heap.Allocated == 0 {
		t.Errorf("under GOMEMLIMIT: %+v", heap)
	}
}

func TestAGOMEMLIMITAboveTheCgroupsLimitGivesWayToIt(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(4 * limit))
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	heap := newHeapReader(func() int64 { return limit })()
	if heap.Limit != limit || heap.Usable > limit/2 {
		t.Errorf("got %+v, want the cgroup's limit and room for the heap to double", heap)
	}
}
