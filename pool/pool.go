package pool

import (
	"context"
	"sync"
	"unicode/utf8"

	"github.com/tandem-pool/tandem/internal/clock"
	"github.com/tandem-pool/tandem/internal/consult"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/corewait"
	"github.com/tandem-pool/tandem/internal/forecast"
	"github.com/tandem-pool/tandem/internal/host"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/internal/worker"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/sharedcpu"
)

// A Pool admits jobs and sizes the stages that they visit. Make one with [New].
// Its methods are safe for concurrent use.
type Pool struct {
	name string
	settings
	entry     entry // of the jobs from Do
	clock     clock.Clock
	control   *control.Controller
	scheduler *schedule.Scheduler
	guard     consult.Guard
	coreWait  *corewait.Probe
	accuracy  accuracy
	byName    sync.Map // of *Stage
	_         [cacheLine]byte

	// mu guards the scheduler and the fields below. Release it with unlock,
	// which acts on what has changed.
	mu          sync.Mutex
	stages      []*Stage
	workers     worker.Set
	nestedWaits int
	postponed   postponement
	exemptions  map[*job]exemption
	retries     uint64
	leftToRetry uint64          // departures from the door that were not their job's last
	ended       JobCounts       // Succeeded is only the greatest yet reported
	closers     []chan struct{} // to close once the pool has drained
}

// requests is shared by all pools, so that a batch in one gives way to the requests of another.
var requests control.Requests

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// New returns a pool, which starts nothing until it has work. The name labels
// its errors and metrics; New panics unless it is 1 to 256 bytes of UTF-8.
func New(name string, opts ...Option) *Pool {
	require(validName(name), "New(%.40q): a name must be 1 to %d bytes of UTF-8", name, maxNameBytes)
	p := &Pool{name: name, settings: settings{policy: policy.Default(), queueLimit: defaultQueueLimit}}
	for _, o := range opts {
		require(o.apply != nil, "New(%q): a zero Option", name)
		o.apply(&p.settings)
	}
	p.coreWait = corewait.New(sharedcpu.RunQueue)
	p.entry = entry{pool: p, class: unnamedClass}
	p.guard.Policy, p.guard.Owner = p.policy, owner{p}
	p.clock.Restart()
	_, builtin := p.policy.(interface{ NeverBlocks() })
	var account *host.Account
	if !p.clock.Fake() { // A test's sizes must not depend on the machine.
		account = host.NewAccount()
	}
	p.control = control.New(control.Config{
		FixedSizes: builtin && p.sizing() == forecast.Fixed,
		Owner:      owner{p}, Host: meter.Process(&p.clock, p.unprobed), Neighbours: new(sharedcpu.Tenant), Requests: &requests,
		Budget: account, QueueLimit: p.queueLimit, ObserveOnly: p.observeOnly, Sizing: p.sizing(), Goal: p.goal,
	})
	p.scheduler = p.control.Scheduler
	return p
}

func validName(name string) bool {
	return name != "" && len(name) <= maxNameBytes && utf8.ValidString(name)
}

// Name returns the name given to [New].
func (p *Pool) Name() string { return p.name }

// Do runs fn as one job on the caller's goroutine, once it is admitted, and
// returns its error. The job visits stages by calling [Stage.Do] or [Flow.Do]
// with the context that fn is given. Within a job of this pool, Do just calls fn.
func (p *Pool) Do(ctx context.Context, fn func(context.Context) error) error {
	if fn == nil {
		return errNilFunc
	}
	_, err := call(ctx, &p.entry, func(sc *scope, fn action) (struct{}, *rest[struct{}], error) {
		err := fn(sc)
		if err != nil {
			err = sc.retry(nil, err, func() error { return fn(sc) })
		}
		return struct{}{}, nil, err
	}, fn)
	return err
}

// unlock admits whoever can now go in, releases mu, and starts the asynchronous
// jobs that were given a worker.
func (p *Pool) unlock() {
	p.scheduler.Dispatch()
	p.resumePostponedLocked()
	if len(p.closers) > 0 {
		p.checkDrainedLocked()
	}
	granted := p.workers.Take()
	p.mu.Unlock()
	granted.Start()
}

// dispatch hands on what was just freed: a worker of s, if not nil, and any
// place at the door.
func (p *Pool) dispatch(s *Stage) {
	p.mu.Lock()
	if s != nil {
		p.scheduler.DispatchStage(s.state.Stage)
	}
	p.unlock()
}
