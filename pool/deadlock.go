package pool

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// nesting lists the waits that can be part of a deadlock: those that a visit is
// waiting for while it holds a worker. It is guarded by Pool.mu.
type nesting struct {
	waits    map[*ticket]uint64 // in the order that they began
	begun    uint64
	awaiters map[*job]*scope // who is waiting for a future
	verdicts map[*task]error // for tasks dropped to break a deadlock
}

// fewWaits is how many nested waits are worth a search each time one begins.
// Beyond that the control step finds deadlocks, so the cost stays linear.
const fewWaits = 32

// note lists a queued ticket if a worker depends on it, and reports whether to
// search for a deadlock now.
func (n *nesting) note(t *ticket) bool {
	sc := scopeOfTicket(t)
	if t.Value.stage == nil || sc == nil || !sc.holdsWorker() && n.awaiters[sc.job] == nil {
		return false
	}
	if n.waits == nil {
		n.waits = map[*ticket]uint64{}
	}
	n.begun++
	n.waits[t], t.Value.nested = n.begun, true
	return len(n.waits) <= fewWaits
}

func (n *nesting) forget(t *ticket) {
	delete(n.waits, t)
	t.Value.nested = false
}

func (n *nesting) takeVerdict(t *task) error {
	if len(n.verdicts) == 0 {
		return nil
	}
	defer delete(n.verdicts, t)
	return n.verdicts[t]
}

func scopeOfTicket(t *ticket) *scope {
	if task := t.Value.who.base(); task != nil {
		return &task.job.scope
	}
	return t.Value.who.(*caller).scope
}

// await records that a job's scope is waiting for a task, until the returned
// function is called.
func (p *Pool) await(t *task, by *scope) (done func()) {
	p.mu.Lock()
	n := &p.nesting
	if n.awaiters == nil {
		n.awaiters = map[*job]*scope{}
	}
	n.awaiters[&t.job] = by
	p.flushLocked()
	if t.ticket.Value.place == atDoor {
		p.withdrawLocked(&t.ticket)
		p.admitAwaitedLocked(t)
	}
	suspect := t.ticket.Value.place == atStage && n.note(&t.ticket)
	p.unlock()
	if suspect {
		p.breakDeadlock()
	}
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if n.awaiters[&t.job] == by {
			delete(n.awaiters, &t.job)
		}
	}
}

// inquestMu is held by the only goroutine that may lock several pools at once.
var inquestMu sync.Mutex

// An inquest looks at the nested waits of a pool, and of any other pool whose
// workers they hold, with all of those pools locked.
type inquest struct {
	pools []*Pool
	waits []nestedWait
}

type nestedWait struct {
	ticket  *ticket
	order   uint64
	holders []holder // the visits that cannot end before this wait does
}

type holder struct {
	scope *scope
	stage *Stage
}

// breakDeadlock ends one wait of a deadlock, if there is one. It lends the wait a
// worker beyond the stage's size if Max allows, and otherwise fails it.
func (p *Pool) breakDeadlock() {
	inquestMu.Lock()
	defer inquestMu.Unlock()
	var q inquest
	q.lock(p)
	defer func() {
		for _, p := range q.pools {
			p.unlock()
		}
	}()
	for i := 0; i < len(q.pools); i++ { // Following a wait may add a pool.
		for t, order := range q.pools[i].nesting.waits {
			q.waits = append(q.waits, nestedWait{t, order, q.holders(scopeOfTicket(t))})
		}
	}

	stuck := q.stuckWaits()
	slices.SortFunc(stuck, func(a, b nestedWait) int { return int(int64(b.order - a.order)) })
	for _, w := range stuck {
		if lend(w.ticket) {
			return
		}
	}
	if len(stuck) > 0 {
		condemn(stuck)
	}
}

func (q *inquest) lock(p *Pool) {
	if !slices.Contains(q.pools, p) {
		p.mu.Lock()
		q.pools = append(q.pools, p)
	}
}

func (q *inquest) holders(sc *scope) (found []holder) {
	var followed []*job // Futures may wait for each other in a ring.
	for sc != nil {
		q.lock(sc.job.pool)
		if s := sc.stage.Load(); s != nil {
			found = append(found, holder{sc, s})
		}
		if outer := sc.outer(); outer != nil || !sc.carried() || slices.Contains(followed, sc.job) {
			sc = outer
			continue
		}
		followed = append(followed, sc.job)
		sc = sc.job.pool.nesting.awaiters[sc.job]
	}
	return found
}

// stuckWaits returns the waits on a cycle. It starts from all of them, and
// strikes out those for a stage that has a worker free or one that can still
// end, and those that hold nothing that the others want.
func (q *inquest) stuckWaits() []nestedWait {
	for waits := q.waits; ; {
		seen, blocked, wanted := map[*scope]bool{}, map[*Stage]int{}, map[*Stage]bool{}
		for _, w := range waits {
			wanted[w.ticket.Value.stage] = true
			for _, h := range w.holders {
				if !seen[h.scope] {
					seen[h.scope] = true
					blocked[h.stage]++
				}
			}
		}
		before := len(waits)
		waits = slices.DeleteFunc(waits, func(w nestedWait) bool {
			s := w.ticket.Value.stage
			return blocked[s] < int(s.gate.limit.Load()) ||
				!slices.ContainsFunc(w.holders, func(h holder) bool { return wanted[h.stage] })
		})
		if len(waits) == before {
			return waits
		}
	}
}

func lend(t *ticket) bool {
	s := t.Value.stage
	if !s.gate.take(1, s.bounds.clamp(maxWorkers)) {
		return false
	}
	if t.Value.place == atDoor {
		s.pool.door.take(1, busyMask)
	}
	s.pool.withdrawLocked(t)
	s.pool.grantLocked(t)
	return true
}

// condemn fails the first of the stuck waits.
func condemn(stuck []nestedWait) {
	var names []string
	for _, w := range stuck {
		names = append(names, fmt.Sprintf("%q", w.ticket.Value.stage.name))
	}
	slices.Sort(names)
	victim := stuck[0]
	t, s := victim.ticket, victim.ticket.Value.stage
	err := fmt.Errorf("%w: a visit to stage %q is waiting for stage %q, and every worker of %s is held by such a visit",
		ErrDeadlock, victim.holders[0].stage.name, s.name, strings.Join(slices.Compact(names), " and "))

	if dropped := t.Value.who.base(); dropped != nil {
		n := &s.pool.nesting
		if n.verdicts == nil {
			n.verdicts = map[*task]error{}
		}
		n.verdicts[dropped] = err
		s.pool.dropLocked(t)
		return
	}
	s.pool.withdrawLocked(t)
	t.Value.who.(*caller).answer <- err
}
