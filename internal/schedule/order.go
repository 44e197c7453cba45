package schedule

import (
	"container/heap"
	"math/bits"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
)

// The door and each stage order their waiters alike:
//
//  1. The highest rank goes first, but each lower one keeps a floor.
//  2. Within a rank, tenants take turns by the cost of their jobs, and a tenant's
//     classes divide its turns. This is start-time fair queueing (Goyal, Vin and
//     Cheng), which gives max-min fair shares and leaves none idle.
//  3. Within one tenant's class, the oldest or the newest goes first.

// floor is the cost served to each waiting lower rank for each unit of cost served to the top rank,
// so that no rank starves.
const floor = 0.05

// A Rank is a priority, split so that jobs that block no caller come after those that do.
type Rank uint8

// Ranks is how many there are.
const Ranks = 2 * int(label.High-label.Background+1)

// RankOf returns the rank of a job.
func RankOf(priority label.Priority, async bool) Rank {
	rank := 2 * Rank(priority-label.Background)
	if !async {
		rank++
	}
	return rank
}

// Priority returns the priority of the rank's jobs.
func (r Rank) Priority() label.Priority { return label.Background + label.Priority(r/2) }

// Async reports whether they block no caller.
func (r Rank) Async() bool { return r%2 == 0 }

// An arbiter holds the waiters for one resource.
type arbiter struct {
	lanes   map[laneKey]*lane
	all     []*lane        // the same, in a fixed order
	active  []*lane        // those with waiters
	tenants map[uint64]int // by tenant, the number of its queues that have waiters
	len     int

	clock  [Ranks]float64 // the tag of the lane last served
	credit [Ranks]float64 // cost that floor has earned for a lower rank

	// recent caches the last queue looked up, since consecutive jobs often share one.
	recent    *queue
	recentKey queueKey
}

type laneKey struct {
	group   *Group
	stage   *Stage
	kind    *Kind
	patient bool // set only with a kind: the lane's jobs cannot be refused
}

type queueKey struct {
	Identity
	stage   *Stage
	async   bool
	kind    *Kind
	patient bool
}

// A lane holds the waiters of one group that want a worker of the same stage. A
// lane that cannot be served holds up no other.
type lane struct {
	laneKey
	backlog
	line       *Line // that it is part of, if any
	byTenant   map[uint64]*queue
	queues     queueHeap // those with waiters
	len, timed int
	cursor     int // in queues, for Tick

	tag, weight  float64 // its virtual time and its share among the lanes
	clock        float64 // the tag of the queue last served
	turns        uint64
	patientTurns uint64 // given to waiters with no budget
}

// A queue holds one tenant's waiters in a lane.
type queue struct {
	lane           *lane
	account        *account
	patient, timed list
	timedWentLast  bool
	since          time.Duration // when it was last empty

	tag, weight float64
	turn        uint64 // breaks ties between tags
	index       int    // in the lane's heap
}

func (q *queue) len() int { return q.patient.len + q.timed.len }

func (q *queue) listOf(w *Waiter) *list {
	if w.Budget > 0 {
		return &q.timed
	}
	return &q.patient
}

func (a *arbiter) push(w *Waiter, q *queue) {
	l := q.lane
	if l.len == 0 {
		l.tag = max(l.tag, a.clock[l.group.Rank])
		a.active = append(a.active, l)
	}
	if q.len() == 0 {
		a.tenants[q.account.tenant]++
		l.turns++
		q.tag, q.turn, q.since = max(q.tag, l.clock), l.turns, w.Arrived
		q.setWeight(1 / float64(a.tenants[q.account.tenant]))
		heap.Push(&l.queues, q)
	}
	if w.Budget > 0 {
		if l.timed++; !l.backlogged {
			l.backlogged, l.since = true, w.Arrived
		}
		l.latest = w.Arrived
	}
	q.listOf(w).push(w)
	l.len++
	a.len++
}

func (a *arbiter) remove(w *Waiter) {
	q, l := w.queue, w.queue.lane
	q.listOf(w).remove(w)
	if w.Budget > 0 {
		l.timed--
		l.noteIfDrained()
	}
	if q.len() == 0 {
		if a.tenants[q.account.tenant]--; a.tenants[q.account.tenant] == 0 {
			delete(a.tenants, q.account.tenant)
		}
		q.setWeight(0)
		heap.Remove(&l.queues, q.index)
	}
	a.len--
	if l.len--; l.len == 0 {
		l.weight = 0 // Drop the rounding errors.
		i := slices.Index(a.active, l)
		a.active = slices.Delete(a.active, i, i+1)
	}
}

func (q *queue) setWeight(weight float64) {
	q.lane.weight += weight - q.weight
	q.weight = weight
}

// next returns the queue whose turn it is among the lanes that are open, or nil.
// It also returns the ranks of those lanes, as a set of bits.
func (a *arbiter) next(open func(*lane) bool) (_ *queue, waiting uint) {
	var first [Ranks]*lane
	for _, l := range a.active {
		if rank := l.group.Rank; open(l) && (first[rank] == nil || l.tag < first[rank].tag) {
			first[rank], waiting = l, waiting|1<<rank
		}
	}
	if waiting == 0 {
		return nil, 0
	}
	top := bits.Len(waiting) - 1
	for rank := range top {
		if first[rank] != nil && a.credit[rank] > 0 {
			return first[rank].queues[0], waiting
		}
	}
	return first[top].queues[0], waiting
}

// charge moves virtual time on for a job of q that is about to be served.
func (a *arbiter) charge(q *queue, cost float64, waiting uint) {
	l := q.lane
	if rank := int(l.group.Rank); rank < bits.Len(waiting)-1 {
		a.credit[rank] -= cost
	} else {
		l.unopposed += cost
		for below := waiting &^ (1 << rank); below != 0; below &= below - 1 {
			a.credit[bits.TrailingZeros(below)] += floor * cost
		}
	}
	l.served++
	l.price = cost
	if a.len == q.len() {
		return // Nobody else wanted the turn, so it is free.
	}
	q.setWeight(1 / float64(a.tenants[q.account.tenant]))
	// A lane that could not be served for a while must not have saved up turns.
	start := max(l.tag, a.clock[l.group.Rank])
	a.clock[l.group.Rank], l.tag = start, start+cost/l.weight
	l.clock, q.tag = q.tag, q.tag+cost/q.weight
	heap.Fix(&l.queues, q.index)
}

// choose returns the waiter of q to serve. Those with no budget get every other turn.
func (q *queue) choose(now time.Duration) *Waiter {
	from := &q.timed
	if q.timed.len == 0 || q.timedWentLast && q.patient.len > 0 {
		from = &q.patient
		q.lane.patientTurns++
	}
	q.timedWentLast = from == &q.timed
	if q.lane.passesOver(from.oldest, now) {
		return from.newest
	}
	return from.oldest
}

// passesOver reports whether the oldest waiter would probably be served too late, so that the newest should go first.
func (l *lane) passesOver(oldest *Waiter, now time.Duration) bool {
	if oldest.Budget == 0 {
		return l.losesCallers() && !oldest.Async && !oldest.Retry && l.patientTurns%oldestEvery != 0
	}
	waited := now - oldest.Arrived
	inBurst := waited > l.short(oldest) && l.Overloaded && !l.stands(now, oldest)
	// A stage's queue refuses no job, however long it stands.
	stuckAtStage := oldest.Admitted && waited > oldest.Budget/2
	return inBurst || stuckAtStage || l.losesCallers()
}

// appendIf appends to found the waiters that match.
func (a *arbiter) appendIf(found []*Waiter, match func(*Waiter) bool) []*Waiter {
	for _, l := range a.active {
		for _, q := range l.queues {
			found = q.timed.appendIf(q.patient.appendIf(found, match), match)
		}
	}
	return found
}

// A queueHeap has the least tag on top.
type queueHeap []*queue

func (h queueHeap) Len() int { return len(h) }

func (h queueHeap) Less(i, j int) bool {
	return h[i].tag < h[j].tag || h[i].tag == h[j].tag && h[i].turn < h[j].turn
}

func (h queueHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *queueHeap) Push(element any) {
	q := element.(*queue)
	q.index, *h = len(*h), append(*h, q)
}

func (h *queueHeap) Pop() any {
	last := len(*h) - 1
	q := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return q
}
