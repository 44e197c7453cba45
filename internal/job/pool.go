package job

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/clock"
	"github.com/tandem-pool/tandem/internal/consult"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/corewait"
	"github.com/tandem-pool/tandem/internal/forecast"
	"github.com/tandem-pool/tandem/internal/host"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/internal/worker"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/sharedcpu"
)

// Config is what a pool is made from. Package pool documents the options.
type Config struct {
	Name string
	// Owner is the public pool, by which an integration names this one.
	Owner  interface{ Name() string }
	Errors Errors

	Policy          policy.Policy
	ObserveOnly     bool
	Unprobed        bool
	ReuseGoroutines bool
	MaxWait, Goal   time.Duration
	QueueLimit      int
	// ExplicitQueueLimit says that the user chose QueueLimit.
	ExplicitQueueLimit bool
	OnError            func(error)
	Logger             *slog.Logger // nil for the default
}

// A Pool admits jobs and gives them workers. Methods that end in Locked need its lock.
type Pool struct {
	Config
	Clock   clock.Clock
	Control *control.Controller
	Guard   consult.Guard

	entry     entry // of the jobs from Do
	scheduler *schedule.Scheduler
	coreWait  *corewait.Member
	closing   atomic.Bool
	logs      logQueue
	door      lease
	_         [cacheLine]byte
	locals    [localShards]localShard

	// mu guards the scheduler and the fields below. Release it with Unlock,
	// which acts on what has changed.
	mu         sync.Mutex
	stages     []*Stage
	workers    worker.Set
	postponed  postponement
	journal    journal
	exemptions map[*job]exemption
	// suspects are the waits that seem to be in a deadlock, which Unlock breaks. unsearched are the
	// waits whose search is left to the next control step.
	suspects, unsearched []*wait
	stageless            list[*wait]   // the listed waits that are for no stage; guarded by the graph's lock too
	nextSearch           time.Duration // of the unsearched waits
	searchedAll          time.Duration
	feeders              list[*feeder] // that are blocked
	reviewedFeeders      time.Duration
	counts               Counts
	absent               int             // jobs that others may pass while they wait
	notJobs              uint64          // departures from the door that did not end a job
	closers              []chan struct{} // to close once the pool has drained
}

// Counts is how a pool's jobs have ended, and how often they were retried.
type Counts struct{ Succeeded, Failed, Canceled, Panicked, Retries uint64 }

// census is shared by all pools, so that asynchronous jobs in one give way to the requests of
// another.
var census control.Census

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// unnamedClass is that of a job from Pool.Do whose context names none.
const unnamedClass = "(unnamed)"

// New returns a pool, which starts nothing until it has work.
func New(config Config) *Pool {
	p := &Pool{Config: config, coreWait: coreWaits.Join(config.Goal > 0)}
	p.entry = entry{pool: p, class: unnamedClass}
	p.Guard.Policy, p.Guard.Owner = p.Policy, owner{p}
	p.Clock.Restart()
	var account *host.Account
	if !p.Clock.Fake() { // A test's sizes must not depend on the machine.
		account = host.NewAccount()
	}
	_, builtin := p.Policy.(interface{ NeverBlocks() })
	p.Control = control.New(control.Config{
		Owner: owner{p}, Host: meter.Process(&p.Clock, p.Unprobed), Neighbours: new(sharedcpu.Tenant), Census: &census,
		Budget: account, QueueLimit: p.QueueLimit, ObserveOnly: p.ObserveOnly, Goal: p.Goal,
		Sizing: p.sizing(), FixedSizes: builtin && p.sizing() == forecast.Fixed,
	})
	p.scheduler = p.Control.Scheduler
	return p
}

// sizing says what predictions are to assume of the pool's sizes.
func (p *Pool) sizing() forecast.Sizing {
	if _, ok := p.Policy.(interface{ FollowsLoad() }); ok {
		return forecast.FollowsLoad
	}
	return forecast.Fixed
}

// Lock takes the pool's lock.
func (p *Pool) Lock() { p.mu.Lock() }

// Unlock admits whoever can now go in, and releases the lock. It then starts the
// tasks that were given a worker, and breaks any deadlock that was found.
func (p *Pool) Unlock() {
	p.scheduler.Dispatch()
	p.resumePostponedLocked()
	if len(p.closers) > 0 {
		p.checkDrainedLocked()
	}
	granted, suspects := p.workers.Take(), p.suspects
	p.suspects = nil
	p.mu.Unlock()
	granted.Start()
	for _, w := range suspects {
		breakDeadlock(w)
	}
}

// dispatch hands on what was just freed: a worker of s, if not nil, and any place at the door.
func (p *Pool) dispatch(s *Stage) {
	p.Lock()
	defer p.Unlock()
	if s != nil {
		s.dispatchLocked()
	}
}

// StagesLocked returns the stages in the order that they were added.
func (p *Pool) StagesLocked() []*Stage { return p.stages }

// CountsLocked returns the counts, and the jobs in flight.
func (p *Pool) CountsLocked() (_ Counts, inFlight int) {
	// Successes are not counted as they happen. They are the door's departures less all other
	// outcomes. A failure is counted before its departure, so the result can only be too low, and
	// only for a moment.
	inFlight, departures := p.scheduler.Door.Read()
	c := &p.counts
	others := c.Failed + c.Canceled + c.Panicked + p.notJobs
	c.Succeeded = max(c.Succeeded, departures-min(departures, others))
	return *c, inFlight
}

func (p *Pool) maxWaitFor(labels *label.Set) time.Duration {
	switch {
	case p.MaxWait > 0:
		return p.MaxWait
	case labels.Request.Pool == p.Owner && labels.Request.MaxWait > 0:
		return labels.Request.MaxWait
	}
	return labels.MaxWait
}
