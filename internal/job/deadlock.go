package job

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tandem-pool/tandem/internal/schedule"
)

// A deadlock forms only when a wait begins, or when a stage that is over its size loses a
// holder. A search starts there, and stops at the first thing that it finds able to move, so
// its cost does not depend on how much else is waiting.
//
// Most limits are the pool's own choice, and a deadlock on one is broken by going over it.
// One that would remain even then, because of Max or a key, fails its newest wait.

// A remedy says whether a wait that is in a deadlock may be failed. The greatest is preferred.
type remedy uint8

const (
	none     remedy = iota
	failLast        // only if no other wait of the cycle can be failed
	fail
)

// A limit is an obstacle that the pool chose, and may go over.
type limit interface {
	// isAtMax reports whether the jobs that may be stuck hold all that the user's Max allows. Like
	// obstacle.blocks, it is called without the pool's lock.
	isAtMax(*wait) bool
	// lendLocked gives w what it waits for, unless that would pass Max.
	lendLocked(*wait) bool
}

// briefSteps bounds the steps of a search that runs on a job's own goroutine. A longer search is
// left to the next control step, where all such searches share what they find.
const briefSteps = 32

// A search finds whether a wait can never end. It holds the graph's lock.
//
// A node that the search meets a second time is assumed to be stuck, which is right unless that
// node is later found able to move. So the search repeats until a pass finds no new node that can
// move.
type search struct {
	hard     bool // only Max counts as a limit
	steps    int  // steps left; once they run out, everything counts as able to move
	serial   uint64
	pass     uint64
	progress bool
	current  *mark
	stuck    []*wait // found in this pass
}

// A mark is what searches note on a holder, a stage or a door.
type mark struct {
	free uint64 // the search that found it able to move
	pass uint64 // the pass that last reached it
	// If it is stuck, next is something stuck that it depends on, by way of the wait via if that is not nil.
	next *mark
	via  *wait
}

func newSearch(steps int, hard bool) search {
	graph.serial++
	return search{steps: steps, hard: hard, serial: graph.serial}
}

// isStuck searches from a listed wait. If that is stuck, it returns the mark of what it waits for.
func (s *search) isStuck(w *wait) (start *mark, stuck bool) {
	for {
		graph.serial++
		s.pass, s.progress, s.stuck, s.current = graph.serial, false, s.stuck[:0], nil
		if !s.waitIsStuck(w) {
			return nil, false
		}
		if !s.progress {
			return s.current, true
		}
	}
}

// visit reports whether the node with mark m is stuck, and calls explore at most once in a pass to
// find out. If the node is stuck, m becomes s.current.
func (s *search) visit(m *mark, explore func() bool) bool {
	if m.free == s.serial {
		return false
	}
	if m.pass != s.pass {
		m.pass, m.next, m.via = s.pass, nil, nil
		s.steps--
		if s.steps < 0 || !explore() {
			m.free, s.progress = s.serial, true
			return false
		}
		m.next = s.current
	}
	s.current = m
	return true
}

func (s *search) waitIsStuck(w *wait) bool {
	s.steps--
	if s.steps < 0 || !w.listing.obstacle.blocks(w, s) {
		return false
	}
	s.stuck = append(s.stuck, w)
	return true
}

// scopeIsStuck reports whether anything within a scope waits for ever.
func (s *search) scopeIsStuck(sc *scope) bool {
	h := sc.holder.Load()
	return h != nil && s.holderIsStuck(h)
}

func (s *search) holderIsStuck(h *holder) bool {
	return s.visit(&h.mark, func() bool {
		for k := h.waits.first; k != nil && s.steps >= 0; k = k.next {
			if s.waitIsStuck(k.item) {
				h.mark.via = k.item
				return true
			}
		}
		return s.anyIsStuck(&h.children)
	})
}

func (s *search) anyIsStuck(holders *list[*holder]) bool {
	for k := holders.first; k != nil && s.steps >= 0; k = k.next {
		if s.holderIsStuck(k.item) {
			return true
		}
	}
	return false
}

func (s *search) allAreStuck(holders *list[*holder]) bool {
	for h := range holders.all {
		if !s.holderIsStuck(h) {
			return false
		}
	}
	return true
}

// leaseIsStuck reports whether every holder of a lease waits for ever. holders is their total
// number, including those that are not in the graph.
func (s *search) leaseIsStuck(l *lease, holders int) bool {
	return l.holders.len >= max(1, holders) && s.visit(&l.mark, func() bool { return s.allAreStuck(&l.holders) })
}

// lacksCapacity reports whether w will never have the worker or the place at the door that it needs.
func (s *search) lacksCapacity(w *wait) bool {
	if w.stage != nil && w.stage.mayBeStuck(s.hard) {
		all := &w.stage.holders
		if s.visit(&all.mark, func() bool { return s.allAreStuck(&all.counted) && s.allAreStuck(&all.exempt) }) {
			return true
		}
	}
	// The door also has limits for classes and kinds, so one stuck holder may be enough to block w.
	// A false finding is harmless, since it only admits one job beyond the limit.
	door := &w.pool.door
	return w.listing.atDoor && !s.hard && s.visit(&door.mark, func() bool { return s.anyIsStuck(&door.holders) })
}

// mayBeStuck reports whether the stage is full, and something may be waiting within each of its visits.
func (s *Stage) mayBeStuck(hard bool) bool {
	counted := int(s.holders.countedLen.Load())
	all := counted + int(s.holders.exemptLen.Load())
	return all >= s.State.Most() || !hard && counted >= s.State.Size() && all >= s.State.Holders()
}

// searchBriefly needs the locks of the wait's pool and of the graph.
func (w *wait) searchBriefly() {
	p, s := w.pool, newSearch(briefSteps, false)
	if _, stuck := s.isStuck(w); stuck {
		p.suspects = append(p.suspects, w)
	} else if s.steps < 0 {
		p.unsearched = append(p.unsearched, w)
		p.Control.StepSoonLocked()
	}
}

// checkForDeadlockLocked is called when the stage has lost a holder or some of its size.
func (s *Stage) checkForDeadlockLocked() {
	if s.holders.waits.len == 0 || !s.mayBeStuck(false) {
		return
	}
	graph.mu.Lock()
	defer graph.mu.Unlock()
	for w := range s.holders.waits.all {
		if _, ok := w.obstacle.(limit); ok {
			w.searchBriefly()
			return
		}
	}
}

// After a search that finds no deadlock, the next is put off by restPerStep for each step that it took,
// which is about ten times as long as the search. A chain of waits that keeps growing would otherwise
// be searched at every control step, in time that follows the square of its length.
const restPerStep = 5 * time.Microsecond

// finishSearchesLocked is called at each control step.
func (p *Pool) finishSearchesLocked(now time.Duration) {
	for _, s := range p.stages {
		s.checkForDeadlockLocked()
	}
	p.searchAllIfDueLocked(now)
	if len(p.unsearched) == 0 || now < p.nextSearch {
		return
	}
	graph.mu.Lock()
	defer graph.mu.Unlock()
	s := newSearch(math.MaxInt, false)
	for i, w := range p.unsearched {
		if w.listing.holder == nil {
			continue
		}
		if _, stuck := s.isStuck(w); stuck {
			// Breaking this deadlock may free the rest, so they wait for the next step.
			p.suspects, p.unsearched = append(p.suspects, w), p.unsearched[i+1:]
			p.Control.StepSoonLocked()
			return
		}
	}
	p.unsearched, p.nextSearch = nil, now+time.Duration(math.MaxInt-s.steps)*restPerStep
}

// breakDeadlock ends one wait of the deadlock that w is stuck on, if it still is. No lock may be held.
func breakDeadlock(w *wait) {
	graph.mu.Lock()
	victim, _ := chooseVictim(w)
	graph.mu.Unlock()
	if victim == nil {
		return
	}

	// The victim may be in another pool, whose lock comes before the graph's.
	p := victim.pool
	p.Lock()
	defer p.Unlock()
	graph.mu.Lock()
	confirmed, err := chooseVictim(w)
	if confirmed == victim && err != nil {
		victim.listing.remove() // Or else a search from elsewhere could fail a second wait.
	}
	graph.mu.Unlock()
	switch {
	case confirmed == nil:
		return
	case confirmed != victim:
	case err != nil:
		victim.err = err
		victim.withdrawLocked(schedule.Abandoned)
	case !victim.obstacle.(limit).lendLocked(victim):
		p.unsearched = append(p.unsearched, victim) // The stage is at its Max for now, so search again later.
		return
	}
	p.suspects = append(p.suspects, w) // It may be stuck on more than one cycle.
}

// chooseVictim returns the wait to end, or nil if w is not stuck. With an error, the victim is to
// fail with that error. With none, it is to be let past its limit.
func chooseVictim(w *wait) (victim *wait, _ error) {
	if w.listing.holder == nil {
		return nil, nil
	}
	hard := newSearch(math.MaxInt, true)
	if start, stuck := hard.isStuck(w); stuck {
		cycle := cycleFrom(start)
		victim = slices.MaxFunc(cycle, func(a, b *wait) int {
			return cmp.Or(cmp.Compare(a.listedRemedy(), b.listedRemedy()), cmp.Compare(a.listing.serial, b.listing.serial))
		})
		return victim, describeDeadlock(cycle)
	}
	soft := newSearch(math.MaxInt, false)
	start, stuck := soft.isStuck(w)
	if !stuck {
		return nil, nil
	}
	for _, candidate := range slices.Concat(cycleFrom(start), soft.stuck) {
		if l, ok := candidate.listing.obstacle.(limit); ok && !l.isAtMax(candidate) {
			return candidate, nil
		}
	}
	return nil, nil
}

func (w *wait) listedRemedy() remedy {
	r, _ := w.listing.obstacle.remedy(w)
	return r
}

// cycleFrom follows the marks of what is stuck until they repeat, and returns the waits on that cycle.
func cycleFrom(m *mark) (cycle []*wait) {
	graph.serial++
	for ; m.pass != graph.serial; m = m.next {
		m.pass = graph.serial
	}
	for first := m; ; {
		if m.via != nil {
			cycle = append(cycle, m.via)
		}
		m = m.next
		if m == first {
			return cycle
		}
	}
}

func describeDeadlock(cycle []*wait) error {
	var names []string
	for _, w := range cycle {
		if _, name := w.listing.obstacle.remedy(w); name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return fmt.Errorf("%w: jobs are waiting for %s, which only they could free", ErrDeadlock, strings.Join(slices.Compact(names), " and "))
}

// searchAllPeriod bounds how long a deadlock lasts that no new wait completed, as when a limit
// falls or a holder leaves. Searching every wait takes time in proportion to their number.
const searchAllPeriod = time.Second

func (p *Pool) searchAllIfDueLocked(now time.Duration) {
	if now-p.searchedAll < searchAllPeriod || len(p.unsearched) > 0 {
		return
	}
	p.searchedAll = now
	graph.mu.Lock()
	defer graph.mu.Unlock()
	p.unsearched = slices.AppendSeq(p.unsearched, p.stageless.all)
	for _, s := range p.stages {
		p.unsearched = slices.AppendSeq(p.unsearched, s.holders.waits.all)
	}
}
