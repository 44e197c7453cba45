package schedule

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/limiter"
)

const (
	// maxKinds is how many kinds are told apart, since their names may come from data.
	maxKinds = 1024
	// kindLifetime is how long an idle kind keeps its place in a full table.
	kindLifetime = time.Minute
)

// A Kind is the jobs that are alike, for a dependency that they call outside any stage.
// Each kind has a limit of its own at the door, so that a slow one holds up no other.
type Kind struct {
	Dependency
	Name string
	// Outside and Whole are the mean seconds that its latest jobs waited outside all
	// stages, and took in all. The owner keeps them.
	Outside, Whole, Samples float64
	// Enforced says that the limit on the kind's calls in flight applies. Its pace applies either
	// way.
	Enforced bool

	waiting, backlog int // jobs at the door, and those of them that cannot be refused
	used             time.Duration
}

// Waiting returns the kind's jobs at the door, and whether any of them cannot be refused.
func (k *Kind) Waiting() (jobs int, backlog bool) { return k.waiting, k.backlog > 0 }

// A KindCall is one job's call to the dependency of its kind.
type KindCall struct {
	Kind *Kind
	limiter.Caller
	Leaver Leaver
	ticket limiter.Call
}

type kinds struct {
	byName sync.Map // of *Kind
	Kinds  []*Kind
	// NewKind is what a kind starts with.
	NewKind struct {
		First    int
		Enforced bool
	}
}

// KnownKind returns the kind with the given name, or nil. It needs no lock.
func (s *Scheduler) KnownKind(name string) *Kind {
	known, _ := s.byName.Load(name)
	k, _ := known.(*Kind)
	return k
}

// Kind returns the kind with the given name. If there is no room for it, that is the kind of its class.
func (s *Scheduler) Kind(name, class string) *Kind {
	k := s.KnownKind(name)
	if k == nil && len(s.Kinds) >= maxKinds {
		name = s.Class(class).Name
		k = s.KnownKind(name)
	}
	if k == nil {
		k = &Kind{Name: strings.Clone(name), Enforced: s.NewKind.Enforced}
		k.Limiter.First = s.NewKind.First
		s.byName.Store(k.Name, k)
		s.Kinds = append(s.Kinds, k)
	}
	k.used = s.time
	return k
}

// TryAdmitCall is [Scheduler.TryAdmit] for a job of a watched kind, under the lock.
func (s *Scheduler) TryAdmitCall(c *KindCall, shard gate.ShardID) bool {
	if c.Kind.waiting > 0 || !s.hasRoom(c.Kind, c.Backlog) || !s.TryAdmit(nil, shard) {
		return false
	}
	s.beginCall(c)
	return true
}

func (s *Scheduler) hasRoom(k *Kind, backlog bool) bool {
	limit := k.Limiter.Limit(backlog)
	full := k.Enforced && k.Watched() && limit > 0 && k.Limiter.InFlight() >= limit
	return !full && s.mayStart(&k.Dependency)
}

func (s *Scheduler) beginCall(c *KindCall) {
	k, at := c.Kind, s.Moment()
	k.used = s.time
	s.countStart(&k.Dependency)
	c.ticket = k.Limiter.Begin(at, c.Caller)
	k.witness.note(&k.Limiter, at.Now, c.Leaver)
}

// EndCall ends the call that began when a job was admitted, unless it has been ended. The caller must dispatch.
func (s *Scheduler) EndCall(c *KindCall, outcome limiter.Outcome, retryAfter time.Duration) {
	if !c.ticket.Begun() {
		return
	}
	k := c.Kind
	k.Limiter.End(s.Moment(), c.ticket, outcome, retryAfter)
	c.ticket, k.witness = limiter.Call{}, witness{}
}

func (k *Kind) count(c *KindCall, n int) {
	k.waiting += n
	if c.Backlog {
		k.backlog += n
	}
}

// IsLimited reports whether the kind has a limit of its own in force.
func (k *Kind) IsLimited() bool {
	return k.Enforced && k.Limiter.Finding().Limited && k.Limiter.CallTime() > 0
}

// conditions returns the Conditions of a limited kind. Overloaded is always set, since the limiter
// limits callers only after it has seen an overload.
func (k *Kind) conditions() Conditions {
	rate := k.Limiter.Pace()
	if limit := k.Limiter.Limit(false); rate == 0 {
		rate = float64(max(limit, k.Limiter.Finding().Knee)) / k.Limiter.CallTime().Seconds()
	}
	return Conditions{Rate: rate, Overloaded: true}
}

// purgeKinds makes room in a full table.
func (s *Scheduler) purgeKinds() {
	if len(s.Kinds) < maxKinds {
		return
	}
	s.Kinds = slices.DeleteFunc(s.Kinds, func(k *Kind) bool {
		idle := k.waiting == 0 && k.Limiter.InFlight() == 0 && s.time-k.used > kindLifetime
		if idle {
			s.byName.Delete(k.Name)
		}
		return idle
	})
}
