package host

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/memory"
)

// callTime is the mean length of a job, in control steps.
const callTime = 16

// A machine is a process with a limit on descriptors, in which time goes by steps.
type machine struct {
	limit  int
	rest   int // held by the rest of the program
	pools  []*fakePool
	host   *Host
	random *rand.Rand
	now    int
}

// A fakePool has endless work unless it has clients. Its door doubles as a real one
// does: once a call time for a backlog, and at each step for callers.
type fakePool struct {
	holds   int  // descriptors of each job
	after   int  // steps into the job at which it opens them
	inStep  bool // all jobs take equally long
	reuses  bool // descriptors stay open, for later jobs
	callers bool
	clients int // each has a connection, and sends one request after another
	widest  int

	account *Account
	jobs    []fakeJob
	door    int
	kept    int
	failed  int
	fit     estimator.Process
}

type fakeJob struct{ opens, ends, held int }

func newMachine(limit int, seed uint64) *machine {
	m := &machine{limit: limit, rest: 8, random: rand.New(rand.NewPCG(seed, 0))}
	m.host = New(Readers{Descriptors: func() Count { return Count{Used: float64(m.used()), Limit: float64(m.limit)} }})
	return m
}

func (m *machine) start(p fakePool) *fakePool {
	p.account, p.door = m.host.NewAccount(), 8
	if p.widest == 0 {
		p.widest = 10_000
	}
	p.account.Reserve(&estimator.Window{})
	m.pools = append(m.pools, &p)
	return &p
}

func (p *fakePool) held() (held int) {
	for _, j := range p.jobs {
		held += j.held
	}
	return held
}

func (m *machine) used() int {
	used := m.rest
	for _, p := range m.pools {
		used += p.clients + max(p.held(), p.kept)
	}
	return min(used, m.limit)
}

// leastFill is what jobs hold when they have less room left than a trial takes.
func (m *machine) leastFill() int { return m.limit*2/3 - m.rest }

func (m *machine) run(callTimes int) {
	for range callTimes * callTime {
		for _, p := range m.pools {
			m.step(p)
		}
		m.now++
	}
}

func (m *machine) step(p *fakePool) {
	w := estimator.Window{Finished: len(p.jobs)}
	p.jobs = slices.DeleteFunc(p.jobs, func(j fakeJob) bool { return j.ends <= m.now })
	w.Finished -= len(p.jobs)
	offered := p.widest
	if p.clients > 0 {
		offered = p.clients
	}
	for len(p.jobs) < min(p.door, offered) {
		length := callTime
		if !p.inStep {
			length += m.random.IntN(callTime/2+1) - callTime/4
		}
		p.jobs = append(p.jobs, fakeJob{opens: m.now + p.after, ends: m.now + length})
	}
	free := m.limit - m.used() + max(0, p.kept-p.held())
	for i := range p.jobs {
		switch {
		case p.jobs[i].opens != m.now:
		case p.holds > free:
			w.Failed++
		default:
			p.jobs[i].held = p.holds
			free -= p.holds
		}
	}
	if p.reuses {
		p.kept = max(p.kept, p.held())
	}
	p.failed += w.Failed

	w.InFlight, w.Queued = len(p.jobs), max(0, offered-len(p.jobs))
	if !p.callers {
		w.Backlog = w.Queued
	}
	_, p.fit = p.account.Reserve(&w)
	if w.Queued > 0 && (p.callers || m.now%callTime == callTime-1) {
		p.door *= 2
	}
	if p.fit.Jobs > 0 {
		p.door = min(p.door, p.fit.Jobs)
	}
}

// onMachines runs a test with several seeds.
func onMachines(t *testing.T, limit int, test func(*machine)) {
	t.Helper()
	for seed := range uint64(3) {
		test(newMachine(limit, seed))
	}
}

func wantWithin(t *testing.T, what string, got, least, most int) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s = %d, want from %d to %d", what, got, least, most)
	}
}

func TestJobsUseMostOfTheDescriptorsAndNoneFails(t *testing.T) {
	for name, kind := range map[string]fakePool{
		"one each":                 {holds: 1},
		"several each":             {holds: 7},
		"opened late":              {holds: 1, after: callTime / 2},
		"opened late, and in step": {holds: 2, after: callTime / 2, inStep: true},
		"kept for reuse":           {holds: 1, reuses: true},
		"callers":                  {holds: 1, callers: true},
		"callers with several":     {holds: 5, callers: true},
	} {
		t.Run(name, func(t *testing.T) {
			for _, limit := range []int{256, 1024} {
				onMachines(t, limit, func(m *machine) {
					p := m.start(kind)
					m.run(100)
					wantWithin(t, "failures", p.failed, 0, 0)
					wantWithin(t, "descriptors that the jobs need", len(p.jobs)*p.holds, m.leastFill()-p.holds, 2*limit)
					if p.fit.Constraint != estimator.ByDescriptors {
						t.Errorf("the constraint is %q", p.fit.Constraint)
					}
				})
			}
		})
	}
}

func TestJobsThatHoldNothingDoubleUnhindered(t *testing.T) {
	onMachines(t, 1024, func(m *machine) {
		backlog := m.start(fakePool{})
		for want := 16; want < backlog.widest; want *= 2 {
			m.rest += m.random.IntN(3)
			m.run(1)
			wantWithin(t, "the backlog's door", backlog.door, want, want)
		}
	})
	onMachines(t, 1024, func(m *machine) {
		callers := m.start(fakePool{callers: true})
		m.run(1)
		wantWithin(t, "callers in flight", len(callers.jobs), callers.widest, callers.widest)
	})
}

func TestClientsConnectionsDoNotCloseTheDoor(t *testing.T) {
	for name, c := range map[string]struct{ idle, busy int }{
		"idle":                 {900, 50},
		"idle, to the limit":   {900, 200},
		"queued":               {0, 900},
		"queued, to the limit": {0, 1016},
	} {
		t.Run(name, func(t *testing.T) {
			onMachines(t, 1024, func(m *machine) {
				p := m.start(fakePool{callers: true, clients: 10})
				m.run(5)
				m.rest += c.idle
				p.clients = c.busy
				for range 15 {
					m.run(1)
					wantWithin(t, "the door", p.door, 16, 1<<20)
				}
				for range 15 {
					m.run(1)
					wantWithin(t, "requests in flight", len(p.jobs), c.busy*2/3, c.busy)
				}
			})
		})
	}
}

func TestPoolsShareTheDescriptors(t *testing.T) {
	for name, headStart := range map[string]int{"started together": 0, "one comes late": 20} {
		t.Run(name, func(t *testing.T) {
			onMachines(t, 1024, func(m *machine) {
				first := m.start(fakePool{holds: 1})
				m.run(headStart)
				second := m.start(fakePool{holds: 3})
				m.run(60)
				wantWithin(t, "failures", first.failed+second.failed, 0, 0)
				wantWithin(t, "the first pool's", first.held(), 200, 650)
				wantWithin(t, "the second pool's", second.held(), 200, 650)
			})
		})
	}
}

func TestJobsThatHoldNothingAreToldFromAPoolThatGrowsBesideThem(t *testing.T) {
	onMachines(t, 1024, func(m *machine) {
		files, sleeps := m.start(fakePool{holds: 1}), m.start(fakePool{})
		m.run(40)
		wantWithin(t, "failures", files.failed, 0, 0)
		wantWithin(t, "jobs with files", len(files.jobs), m.leastFill(), 1024)
		wantWithin(t, "jobs without", len(sleeps.jobs), sleeps.widest, sleeps.widest)
	})
}

func TestAPoolShrinksWhenItsJobsBeginToHoldDescriptors(t *testing.T) {
	for _, callers := range []bool{false, true} {
		onMachines(t, 1024, func(m *machine) {
			p := m.start(fakePool{widest: 4000, callers: callers})
			m.run(15)
			p.holds = 1
			m.run(15)
			p.failed = 0
			m.run(30)
			wantWithin(t, "later failures", p.failed, 0, 0)
			wantWithin(t, "jobs in flight", len(p.jobs), 512, 1024)
		})
	}
}

func TestAPoolGivesWayToTheRestOfTheProgramAndGrowsBack(t *testing.T) {
	onMachines(t, 1024, func(m *machine) {
		p := m.start(fakePool{holds: 1})
		m.run(20)
		for range 30 {
			m.rest += 20
			m.run(1)
		}
		m.rest -= 30 * 20
		m.run(10)
		wantWithin(t, "failures", p.failed, 0, 0)
		wantWithin(t, "jobs in flight", len(p.jobs), m.leastFill(), 1024)
	})
}

func TestTheScarcestBudgetIsNamed(t *testing.T) {
	limitOf := func(limit float64) func() Count { return func() Count { return Count{Limit: limit} } }
	small := func() memory.Heap { return memory.Heap{Limit: 256 << 20, Usable: 200 << 20} }
	for want, readers := range map[string]Readers{
		"":                      {},
		estimator.ByMemory:      {Heap: small, Descriptors: limitOf(1000), Threads: limitOf(1000)},
		estimator.ByDescriptors: {Descriptors: limitOf(100), Threads: limitOf(1000)},
		estimator.ByThreads:     {Descriptors: limitOf(0), Threads: limitOf(100)},
	} {
		_, got := New(readers).NewAccount().Reserve(&estimator.Window{InFlight: 1})
		if got.Constraint != want || (got.Jobs == 0) != (want == "") {
			t.Errorf("got %+v, want the constraint %q", got, want)
		}
	}
}

func TestThreadsAreLimitedByGoOrByTheCgroup(t *testing.T) {
	for ofCgroup, want := range map[int64]int{0: 5000, 1024: 512, 1 << 22: 5000} {
		count := newThreadReader(func() int64 { return ofCgroup })()
		wantWithin(t, "the limit", int(count.Limit), want, want)
	}
}

func TestAReadingBehindALongRunQueueDoesNotWidenAPool(t *testing.T) {
	for runnable, widens := range map[int]bool{0: true, 60: false} {
		used := 10.0
		account := New(Readers{Descriptors: func() Count { return Count{Used: used, Limit: 256} }}).NewAccount()
		account.Reserve(&estimator.Window{})
		used = 40
		account.Reserve(&estimator.Window{InFlight: 64, Queued: 100, CPU: estimator.CPUWindow{Runnable: runnable}})
		if got := account.Jobs(); got > 64 != widens {
			t.Errorf("with %d goroutines runnable, %d jobs fit", runnable, got)
		}
	}
}

func TestALongRunQueueLeavesEachOfManyPoolsAFewJobs(t *testing.T) {
	h := New(Readers{Descriptors: func() Count { return Count{Used: 10, Limit: 20_000} }})
	for pool := range 1000 {
		account := h.NewAccount()
		account.Reserve(&estimator.Window{InFlight: 2, Queued: 40, CPU: estimator.CPUWindow{Runnable: 60}})
		if got := account.Jobs(); got < fewJobs {
			t.Fatalf("%d jobs of pool %d fit, though hardly a descriptor is in use", got, pool)
		}
	}
}
