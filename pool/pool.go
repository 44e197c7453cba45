package pool

import (
	"context"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/tandem-pool/tandem/internal/admission"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/sharedcpu"
)

// A Pool admits jobs and sizes the stages that they visit. Make one with [New].
// Its methods are safe for concurrent use.
type Pool struct {
	name string
	settings
	epoch     time.Time
	adaptive  bool // the policy is the default, whose sizes follow the load
	simulated bool // time is a synctest bubble's, and says nothing of the CPU

	door    gate // jobs in flight
	meter   jobMeter
	control controller
	callers sync.Pool // of *caller; one a pool, since channels belong to their bubble
	byName  sync.Map  // of *Stage

	// mu guards the fields below, and those marked in Stage. Release it with
	// unlock, which acts on what has changed.
	mu       sync.Mutex
	stages   []*Stage
	lane     lane     // for jobs that name no first stage
	turns    laneRing // lanes that wait only for the door
	ready    admission.Queue[claim]
	inboxes  []*Stage // whose inbox is open
	streak   *streak
	crew     crew
	nesting  nesting
	limit    policy.Size
	service  time.Duration // within which an admitted job is likely to end
	resizes  resizeLog
	refusals RefusalCounts
	// abandoned counts the jobs whose context ended before they were admitted.
	abandoned uint64
	closed    bool
	drained   chan struct{}
}

// New returns a pool, which starts nothing until it has work. The name labels
// its errors and metrics; New panics unless it is 1 to 256 bytes of UTF-8.
func New(name string, opts ...Option) *Pool {
	require(validName(name), "New(%.40q): a name must be 1 to %d bytes of UTF-8", name, maxNameBytes)
	now := time.Now()
	p := &Pool{
		name:     name,
		settings: settings{policy: policy.Default(), queueLimit: defaultQueueLimit, idleTimeout: defaultIdleTime},
		epoch:    now,
		// Only in a bubble does the time lack a monotonic reading for Round to strip.
		simulated: now == now.Round(0), //nolint:staticcheck // Equal ignores that reading.
		drained:   make(chan struct{}),
	}
	for _, o := range opts {
		require(o.apply != nil, "New(%q): a zero Option", name)
		o.apply(&p.settings)
	}
	_, p.adaptive = p.policy.(interface{ FollowsLoad() })
	p.unprobed = p.unprobed || p.simulated || !sharedcpu.CanProbe()
	p.door.limit.Store(int32(p.enforced(1, bounds{})))
	p.startControl()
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
	_, err := call(ctx, p, nil, func(sc *scope, fn action) (struct{}, *rest[struct{}], error) {
		return struct{}{}, nil, fn(sc)
	}, fn)
	return err
}

// now is the time on the pool's own clock, which starts at New.
func (p *Pool) now() time.Duration { return time.Since(p.epoch) }

// unlock admits whoever can now go in, sees that granted tasks have a goroutine
// coming, and releases mu.
func (p *Pool) unlock() {
	if p.dispatchDoorLocked(); p.ready.Len() == 0 && !p.crew.willReturn() {
		p.flushLocked()
	}
	p.summonLocked()
	if p.closed {
		p.checkDrainedLocked()
	}
	p.mu.Unlock()
}
