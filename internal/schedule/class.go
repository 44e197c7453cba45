package schedule

import (
	"hash/maphash"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
)

// Class and tenant names may come from user data, so every table that is keyed by one is bounded.
const (
	// MaxClasses is how many classes are kept. The rest count as OtherClass.
	MaxClasses = 256
	OtherClass = "(other)"
	// classLifetime is how long an idle class keeps its place in a full table.
	classLifetime = time.Minute
	// accountLifetime is how long the costs of an idle tenant's jobs are remembered. Idle accounts
	// are dropped sooner if the table grows to spareAccounts more than twice its size after the
	// last purge.
	accountLifetime = 10 * time.Second
	spareAccounts   = 4096
	// costMemory is how many jobs a mean cost looks back over.
	costMemory = 32
)

// An Identity is what a job is, whose it is and how much it matters.
type Identity struct {
	Class, Tenant string
	Priority      label.Priority
}

// A Class is one kind of job.
type Class struct {
	Name    string
	Refused Counts
	// BeyondGoal says that the class's jobs would miss the latency goal even with no queueing.
	BeyondGoal bool
	// Groups has the class's jobs by rank. It is nil where there have been none.
	Groups [Ranks]*Group

	cost   Cost
	used   time.Duration
	hungUp uint64 // admitted jobs whose callers left
}

// A Group is the jobs of one class and rank.
type Group struct {
	Class *Class
	Rank  Rank
	// Limit, if not 0, bounds the group's jobs in flight, for a resource that
	// other groups do not use. The Conditions are then that resource's.
	Limit int
	Conditions
	inFlight atomic.Int32 // jobs admitted through the door's queue, as all are under a Limit
}

// InFlight returns the group's admitted jobs that came through a queue.
func (g *Group) InFlight() int { return int(g.inFlight.Load()) }

// A Cost is the mean seconds that jobs take, for each Unit that is a time.
type Cost [ByCount]mean

type mean struct{ value, samples float64 }

func (m *mean) add(x float64) {
	m.samples = min(m.samples+1, costMemory)
	m.value += (x - m.value) / m.samples
}

// A Unit is what the jobs that share a resource are charged for.
type Unit uint8

// The units.
const (
	ByTime  Unit = iota // a place held, as at a dependency or in memory
	ByCPU               // computation
	ByCount             // a start, as under a quota
)

// An account is what one tenant's jobs of one class cost.
type account struct {
	accountKey
	cost Cost
	used time.Duration
	kept bool
}

type accountKey struct {
	class  *Class
	tenant uint64 // a hash, so that a name's length costs nothing
}

// ledger holds the classes and the accounts.
type ledger struct {
	classes  map[string]*Class
	Classes  []*Class // in the order that they came
	accounts map[accountKey]*account
	seed     maphash.Seed
	cost     Cost
	// nextPurge is the number of accounts at which the idle ones are forgotten.
	nextPurge int
	time      time.Duration // of the last Tick
}

// Class returns the class with the given name, or OtherClass if there is no room for it.
func (l *ledger) Class(name string) *Class {
	c := l.classes[name]
	if c == nil && len(l.classes) >= MaxClasses {
		name = OtherClass
		c = l.classes[name]
	}
	if c == nil {
		c = &Class{Name: strings.Clone(name)}
		l.classes[c.Name], l.Classes = c, append(l.Classes, c)
	}
	c.used = l.time
	return c
}

// Group returns the class's jobs of one rank.
func (c *Class) Group(rank Rank) *Group {
	if c.Groups[rank] == nil {
		c.Groups[rank] = &Group{Class: c, Rank: rank}
	}
	return c.Groups[rank]
}

// Observe takes what one job cost: its time outside queues and, if known, its CPU time.
func (l *ledger) Observe(c *Class, tenant string, held, cpu time.Duration, cpuKnown bool) {
	costs := []*Cost{&l.cost, &c.cost}
	if a := l.accounts[accountKey{c, maphash.String(l.seed, tenant)}]; a != nil {
		costs = append(costs, &a.cost)
	}
	for _, cost := range costs {
		if cost[ByTime].add(held.Seconds()); cpuKnown {
			cost[ByCPU].add(cpu.Seconds())
		}
	}
}

// price returns what to charge for the next job of an account: its own mean, or
// else its class's or the pool's.
func (l *ledger) price(a *account, unit Unit) float64 {
	const least = 1e-6 // No job is free.
	if unit == ByCount {
		return max(l.cost[ByTime].value, least)
	}
	if l.cost[unit].samples == 0 {
		unit = ByTime
	}
	for _, cost := range [...]*Cost{&a.cost, &a.class.cost, &l.cost} {
		if cost[unit].samples > 0 {
			return max(cost[unit].value, least)
		}
	}
	return least
}

// queueFor returns where in an arbiter the waiter belongs.
func (s *Scheduler) queueFor(a *arbiter, w *Waiter, id Identity) *queue {
	key := queueKey{Identity: id, stage: w.Stage, async: w.Async && w.Budget == 0}
	if w.Call != nil {
		key.kind, key.patient = w.Call.Kind, w.Call.Backlog
	}
	if a.recent == nil || a.recentKey != key {
		a.recent, a.recentKey = s.findQueue(a, key), key
	}
	a.recent.account.used, a.recent.account.class.used = s.time, s.time
	return a.recent
}

func (s *Scheduler) findQueue(a *arbiter, key queueKey) *queue {
	if len(s.accounts) >= s.nextPurge {
		s.purge(0)
	}
	if a.lanes == nil {
		a.lanes, a.tenants = map[laneKey]*lane{}, map[uint64]int{}
	}
	class := s.Class(key.Class)
	where := laneKey{class.Group(RankOf(key.Priority, key.async)), key.stage, key.kind, key.patient}
	l := a.lanes[where]
	if l == nil {
		l = &lane{laneKey: where, byTenant: map[uint64]*queue{}}
		l.Conditions, l.leftBefore = s.conditionsOf(l), class.callersLeft()
		a.lanes[where], a.all = l, append(a.all, l)
	}
	whose := accountKey{class, maphash.String(s.seed, key.Tenant)}
	q := l.byTenant[whose.tenant]
	if q == nil {
		if s.accounts[whose] == nil {
			s.accounts[whose] = &account{accountKey: whose}
		}
		q = &queue{lane: l, account: s.accounts[whose]}
		l.byTenant[whose.tenant] = q
	}
	return q
}

// purge forgets the tenants that have had no waiter for the given time, and
// makes room in a full table of classes.
func (s *Scheduler) purge(idle time.Duration) {
	for a := range s.arbiters {
		a.recent = nil
		for _, l := range a.active {
			l.group.Class.used = s.time
			for _, q := range l.queues {
				q.account.kept = true
			}
		}
	}
	full := len(s.classes) >= MaxClasses
	s.Classes = slices.DeleteFunc(slices.Clone(s.Classes), func(c *Class) bool {
		if full && s.time-c.used > classLifetime {
			delete(s.classes, c.Name)
		}
		return s.classes[c.Name] == nil
	})
	maps.DeleteFunc(s.accounts, func(_ accountKey, a *account) bool {
		forget := !a.kept && s.time-a.used >= idle
		a.kept = false
		return forget
	})
	for a := range s.arbiters {
		a.all = slices.DeleteFunc(a.all, func(l *lane) bool {
			maps.DeleteFunc(l.byTenant, func(_ uint64, q *queue) bool { return s.accounts[q.account.accountKey] == nil })
			// A purge forced by a flood of tenants (idle is 0) keeps empty lanes, since a lane
			// records how long its queue has been standing.
			if len(l.byTenant) == 0 && idle > 0 {
				delete(a.lanes, l.laneKey)
			}
			return a.lanes[l.laneKey] == nil
		})
	}
	s.nextPurge = 2*len(s.accounts) + spareAccounts
}
