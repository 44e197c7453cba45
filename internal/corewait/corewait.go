// Package corewait estimates how long a job waits for a core before it reaches its pool,
// which no clock inside the pool can see.
//
// It measures the wait with probes. A probe is a timer that imitates a request: it is due at
// a random moment, the scheduler has to notice it, and its goroutine joins the end of the
// run queue. A member is one pool that uses the process's probes.
package corewait

import (
	"math/rand/v2"
	"sync"
	"time"

	"go.uber.org/atomic"

	"github.com/tandem-pool/tandem/internal/aligned"
)

const (
	// meanGap between probes is about a time slice, within which the wait changes little.
	meanGap = 10 * time.Millisecond
	// rareGap takes its place while no member needs the wait promptly. Probes reorder the run queue, and at
	// meanGap they doubled the median latency of short jobs beside long ones.
	rareGap = 8 * meanGap
	// Probing goes on for leaseGaps after the last job that asked.
	leaseGaps = 10
	// timerSlack is how late a timer may fire in a process with idle cores.
	timerSlack = 1200 * time.Microsecond
	// memory is how many probes the means look back over.
	memory = 200
	// By Little's law, jobs that wait for a core leave a run queue of their rate
	// times that wait. Some of the wait passes before a job has a goroutine, so the
	// estimate may be up to this many times what the run queue explains.
	unseenWait = 3
)

// A Probe follows the wait for a core. It runs only while jobs ask for it, and
// is safe for concurrent use.
type Probe struct {
	runQueue func() (runnable int, idle bool)

	// recent has the waits of the last probes, and probes counts them since probing began.
	// Using only the latest would read low: a long wait is soon replaced by the next
	// probe's, while a short one stays current all through the next long wait.
	recent [16]aligned.Duration
	probes aligned.Uint64
	// unread is set by a probe and cleared by the next job, which then renews the lease.
	unread atomic.Bool

	mu             sync.Mutex
	timer          *time.Timer
	due, until     time.Time
	running        bool
	members        int
	promptMembers  int
	totalRate      float64 // jobs a second, over all members
	wait, runnable mean
}

type mean struct{ value, samples float64 }

func (m *mean) add(x float64) {
	m.samples = min(m.samples+1, memory)
	m.value += (x - m.value) / m.samples
}

// New returns a probe that reads the scheduler's state with runQueue.
func New(runQueue func() (runnable int, idle bool)) *Probe {
	p := &Probe{runQueue: runQueue}
	p.unread.Store(true)
	return p
}

// A Member is one pool's use of a probe. The cores are the process's, so one probe serves all its pools.
type Member struct {
	*Probe
	rate         float64
	prompt, left bool
}

// Join returns one more member. prompt is for a pool that refuses jobs by the wait, and so needs frequent
// probes. Any other pool only reports the wait.
func (p *Probe) Join(prompt bool) *Member {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.members++
	if prompt {
		p.promptMembers++
	}
	return &Member{Probe: p, prompt: prompt}
}

func (p *Probe) gapLocked() time.Duration {
	if p.promptMembers > 0 {
		return meanGap
	}
	return rareGap
}

// SetRate tells the probe how many of the member's jobs arrive a second.
func (m *Member) SetRate(rate float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.left {
		m.totalRate = max(0, m.totalRate+rate-m.rate)
		m.rate = rate
	}
}

// Leave ends the membership. Probing stops when the last member leaves.
func (m *Member) Leave() {
	m.SetRate(0)
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.left {
		m.left = true
		m.members--
		if m.prompt {
			m.promptMembers--
		}
	}
	if m.members == 0 && m.running && m.timer.Stop() {
		m.running = false
		// Only a job that finds unread set starts the probes again, and the stopped probe will never set it.
		m.unread.Store(true)
	}
}

// Wait returns the wait to put down to a job that is ending now: that of a
// recent probe, drawn at random.
func (p *Probe) Wait() time.Duration {
	if p.unread.Load() && p.unread.CompareAndSwap(true, false) {
		p.renew()
	}
	known := min(p.probes.Load(), uint64(len(p.recent)))
	if known == 0 {
		return 0
	}
	return p.recent[rand.N(known)].Load()
}

func (p *Probe) renew() {
	runnable, _ := p.runQueue()
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.runnable.add(float64(runnable))
	if p.until = now.Add(leaseGaps * p.gapLocked()); !p.running && p.members > 0 {
		p.running = true
		p.probes.Store(0) // The recorded waits are from before probing paused.
		p.armLocked(now)
	}
}

// armLocked schedules the next probe, counting from when the last one was due. Counting from
// when the last one ran would probe least often when the wait is longest.
func (p *Probe) armLocked(last time.Time) {
	p.due = last.Add(time.Duration(rand.ExpFloat64() * float64(p.gapLocked())))
	if p.timer == nil {
		p.timer = time.AfterFunc(time.Until(p.due), p.fire)
	} else {
		p.timer.Reset(time.Until(p.due))
	}
}

func (p *Probe) fire() {
	now := time.Now()
	p.mu.Lock()
	due := p.due
	if p.running = p.members > 0 && due.Before(p.until); p.running {
		p.armLocked(due)
	}
	p.mu.Unlock()
	if now.Sub(due) < timerSlack {
		if _, idle := p.runQueue(); idle {
			p.record(0)
			return
		}
	}
	// Go runs the newest goroutine next, so the empty goroutine is there to push the
	// measuring one to the end of the run queue.
	go func() { p.record(time.Since(due)) }()
	go func() {}()
}

// record publishes a probe's wait, scaled down to what the run queue's length can explain. Callers
// that go from one job straight to the next delay a probe, but never wait for a core themselves.
func (p *Probe) record(wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.wait.add(wait.Seconds())
	if explained, implied := unseenWait*p.runnable.value, p.totalRate*p.wait.value; explained < implied {
		wait = time.Duration(float64(wait) * explained / implied)
	}
	p.recent[p.probes.Load()%uint64(len(p.recent))].Store(wait)
	p.probes.Add(1)
	p.unread.Store(true)
}
