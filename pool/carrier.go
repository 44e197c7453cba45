package pool

import (
	"sync"
	"time"
)

// A crew is the pool's goroutines, which carry tasks. It is guarded by Pool.mu.
//
// One is woken at a time, and it wakes the next if it leaves a granted task
// behind. Every task so gets a goroutine promptly, while a run of brief ones is
// carried by the few that are awake.
type crew struct {
	idle    []chan bool // the last is the latest; false tells it to end
	waking  bool
	working int // awake or waking
	// brisk is set while tasks are so brief that more carriers would only fight
	// over Pool.mu. If one of them blocks after all, the next control step clears it.
	brisk   bool
	carried int // since that step

	unneeded int // the fewest that have been idle since the reaper last ran
	reaper   *time.Timer
	reaping  bool

	running sync.WaitGroup
}

// The crew is brisk when each carrier ends tasks at this multiple of hotRate.
const briskFactor = 4

// willReturn reports whether a carrier is about to look for more work.
func (c *crew) willReturn() bool { return c.brisk && c.working > 0 }

func (p *Pool) summonLocked() {
	c := &p.crew
	if p.ready.Len() == 0 || c.waking || c.willReturn() {
		return
	}
	c.waking = true
	c.working++
	if last := len(c.idle) - 1; last >= 0 {
		c.idle[last] <- true
		c.idle, c.unneeded = c.idle[:last], min(c.unneeded, last)
		return
	}
	c.running.Add(1)
	go p.carry()
}

// A carrier is the state of one pool goroutine.
type carrier struct {
	pool    *Pool
	wake    chan bool
	running runner // whose function is on the stack
	retired bool
}

func (p *Pool) carry() {
	c := carrier{pool: p, wake: make(chan bool, 1)}
	defer p.crew.running.Done()
	// After a panic or Goexit this goroutine ends, and unlock summons another.
	defer func() {
		if !c.retired {
			p.mu.Lock()
			p.crew.working--
			p.unlock()
		}
	}()
	defer func() {
		if r := c.running; r != nil {
			t := r.base()
			stage := t.job.scope.stage.Load()
			if stage == nil {
				stage = t.ticket.Value.stage
			}
			c.conclude(r, stage.fail(newPanicError(recover())), panicked)
		}
	}()

	for !c.retired {
		p.mu.Lock()
		p.crew.waking = false
		for t := p.ready.Pop(0); t != nil; t = p.ready.Pop(0) {
			c.carryLocked(t.Value.who.(runner))
			p.dispatchDoorLocked()
			p.streakLocked()
			// A lone inbox of a brisk crew is left to fill, for a streak.
			p.crew.carried++
			if p.ready.Len() == 0 || p.crew.carried%flushEvery == 0 && (!p.crew.brisk || len(p.inboxes) > 1) {
				p.flushLocked()
				p.dispatchDoorLocked()
			}
		}
		c.restLocked()
	}
}

// carryLocked takes a task as far as it can go. It releases mu meanwhile.
func (c *carrier) carryLocked(r runner) {
	p, t := c.pool, r.base()
	sc, claim := &t.job.scope, &t.ticket.Value
	err := p.nesting.takeVerdict(t)
	if !claim.admitted {
		p.abandoned++
	}
	begun := claim.begun
	claim.begun = true
	p.unlock()

	if t.job.is(timed) {
		if now := p.now(); begun {
			t.job.inStages.Add(int64(now))
		} else {
			t.job.admitted = now
		}
	}
	if err == nil && sc.Err() != nil {
		err = notStarted(sc)
	}
	var wanted *Stage
	if err != nil {
		err = claim.stage.fail(err)
	} else {
		c.running = r
		wanted, err = r.resume()
		c.running = nil
	}

	if wanted != nil {
		if t.job.is(timed) {
			t.job.inStages.Add(-int64(p.now())) // Resuming adds the time back.
		}
		p.mu.Lock()
		claim.stage = wanted
		p.parkLocked(t)
		return
	}
	freed := c.conclude(r, err, outcomeOf(sc, err))
	p.mu.Lock()
	if freed != nil {
		p.dispatchStageLocked(freed)
	}
}

// conclude ends a task. It leaves the dispatch to its caller, which is about to
// lock anyway, and returns the stage that needs it.
func (c *carrier) conclude(r runner, err error, how outcome) *Stage {
	t := r.base()
	freed := t.job.scope.leave()
	if t.ticket.Value.admitted {
		t.job.end(how, t.ticket.Arrived)
	} else {
		t.job.flags.Or(ended)
	}
	if err != nil { // The error handler may take its time.
		c.pool.dispatch(freed)
		freed = nil
	}
	r.finish(err)
	return freed
}

// restLocked releases mu and sleeps until there is work, or the carrier is retired.
func (c *carrier) restLocked() {
	p, crew := c.pool, &c.pool.crew
	crew.working--
	crew.idle = append(crew.idle, c.wake)
	if !crew.reaping {
		crew.reaping, crew.unneeded = true, len(crew.idle)
		if crew.reaper == nil {
			crew.reaper = time.AfterFunc(p.idleTimeout, p.reap)
		} else {
			crew.reaper.Reset(p.idleTimeout)
		}
	}
	p.unlock()
	c.retired = !<-c.wake
}

// reap retires the goroutines that have been idle since it last ran.
func (p *Pool) reap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	crew := &p.crew
	crew.retire(crew.unneeded)
	if crew.reaping = len(crew.idle) > 0; crew.reaping {
		crew.reaper.Reset(p.idleTimeout)
	}
}

// retire ends the n goroutines that have been idle longest.
func (c *crew) retire(n int) {
	for _, wake := range c.idle[:n] {
		wake <- false
	}
	c.idle = append([]chan bool(nil), c.idle[n:]...)
	c.unneeded = len(c.idle)
}
