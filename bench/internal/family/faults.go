package family

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

var faultyRequests = Family{
	Name:       "faults",
	About:      "Requests to a dependency that has room for them all, and faults that no limit cures",
	Reference:  NoLimit,
	Contenders: []string{Tandem, NoLimit, Guess16, Guess100, Failsafe},
	Figures:    []Figure{Goodput, Lost, P99},
	Targets:    []Target{{Goodput, Tenth, 0.99}, {Goodput, Worst, 0.9}},
	draw:       func(seed uint64) Workload { return drawFaulty(seed, open) },
}

var faultyLists = Family{
	Name:       "faultlists",
	About:      "Lists of calls to a dependency with faults that no limit cures",
	Reference:  Guess16,
	Contenders: []string{Tandem, NoLimit, Guess16, Guess100, Failsafe},
	Figures:    []Figure{Shortfall, Lost, Time},
	Targets:    []Target{{Shortfall, 0.05, 1}},
	draw:       func(seed uint64) Workload { return drawFaulty(seed, batch) },
}

// A fault is what happens to some calls, however few are made at once.
type fault string

const (
	failAtOnce    fault = "fail at once"
	failSlowly    fault = "fail slowly"
	hang          fault = "hang until they time out"
	stall         fault = "stand still until the fault is over"
	crawl         fault = "take ten times as long"
	refusedAlways fault = "are refused each time"
	refusedByLuck fault = "are refused by chance"
)

// An entry is how a program makes its calls through tandem.
type entry string

const (
	inStage       entry = "in a stage"
	inPool        entry = "in no stage"
	atDestination entry = "at a destination"
)

type faulty struct {
	calls
	drive   drive
	entry   entry
	jobs    int
	length  time.Duration // of the arrivals, or of the list with 16 workers and no fault
	timeout time.Duration

	fault      fault
	share      float64       // of the calls that it strikes
	from, to   time.Duration // while it lasts
	retryAfter time.Duration
}

func drawFaulty(seed uint64, by drive) Workload {
	r := newRandom(seed, "faults")
	w := &faulty{calls: r.calls(r.duration(2*time.Millisecond, 2*time.Second), 0), drive: by}
	w.timeout = times(w.mean, r.between(20, 100))
	w.entry = oneOf(r, inStage, inPool, atDestination)
	inFlight, callTimes := r.between(0.5, 60), r.between(300, 600)
	if by == batch {
		inFlight, callTimes = 16, r.between(50, 300)
		w.entry = oneOf(r, inStage, atDestination)
	}
	w.jobs, w.length = int(inFlight*callTimes), times(w.mean, callTimes)

	w.fault = oneOf(r, failAtOnce, failSlowly, hang, stall, crawl, refusedAlways, refusedByLuck)
	w.retryAfter = oneOf(r, 0, times(w.timeout, r.between(0.05, 0.5)))
	// A list may be done far sooner than 16 workers would do it, so the fault starts early.
	w.from = oneOf(r, 0, times(w.length, r.between(0.02, 0.2)))
	w.share, w.to = r.between(0.005, 0.4), patience*w.length
	if w.fault == stall || r.chance(0.4) {
		w.share, w.to = oneOf(r, 1, w.share), w.from+times(w.length, r.between(0.02, 0.2))
	}
	return w
}

func (w *faulty) String() string {
	text := fmt.Sprintf("%d arrivals in %v", w.jobs, brief(w.length))
	if w.drive == batch {
		text = fmt.Sprintf("A list of %d", w.jobs)
	}
	text += fmt.Sprintf(", %v %s, with a time-out of %v. From %v", w.calls, w.entry, brief(w.timeout), brief(w.from))
	if w.to < patience*w.length {
		text += fmt.Sprintf(" to %v", brief(w.to))
	}
	text += fmt.Sprintf(", %.1f%% %s", 100*w.share, w.fault)
	if w.retryAfter > 0 && (w.fault == refusedAlways || w.fault == refusedByLuck) {
		text += fmt.Sprintf(", with a Retry-After of %v", brief(w.retryAfter))
	}
	return text + "."
}

// call makes an item's call at a time since the run began.
func (w *faulty) call(ctx context.Context, item int, now time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, w.timeout)
	defer cancel()
	took, luck := w.time(item), numbersFor(^w.seed, item).Float64()
	if w.fault == refusedByLuck {
		luck = rand.Float64()
	}
	if now < w.from || now >= w.to || luck >= w.share {
		return sleep(ctx, took)
	}
	switch w.fault {
	case failAtOnce:
		time.Sleep(w.mean / 50)
		return errRefused
	case failSlowly:
		time.Sleep(took)
		return errRefused
	case hang:
		return sleep(ctx, 2*w.timeout)
	case stall:
		return sleep(ctx, w.to-now+took)
	case crawl:
		return sleep(ctx, 10*took)
	default:
		time.Sleep(w.mean / 50)
		return pushback{w.retryAfter}
	}
}

// A stagelessPipeline makes its calls in jobs that visit no stage, as a server's handler does.
type stagelessPipeline struct {
	tandemPipeline
	call step
}

func (s stagelessPipeline) do(ctx context.Context, item int) error {
	return s.pool.Do(ctx, func(ctx context.Context) error { return markPushback(s.call(ctx, item)) })
}

func (w *faulty) pipeline(c Contender, call step) pipeline {
	switch {
	case c.Name != Tandem:
		var maxWait time.Duration
		if w.drive == open {
			maxWait = w.timeout / 4
		}
		return peerPipeline{[]step{call}, []guard{newGuard(c, service{calls: w.calls}, maxWait)}}
	case w.entry == inStage:
		return newTandemPipeline(call)
	case w.entry == inPool:
		return stagelessPipeline{tandemPipeline{pool: pool.New("draw")}, call}
	}
	return newNestedPipeline(func(p *pool.Pool) step {
		host := p.Stage("fetch").For("host")
		return func(ctx context.Context, item int) error {
			return host.Do(ctx, func(ctx context.Context) error { return markPushback(call(ctx, item)) })
		}
	})
}

func (w *faulty) Run(c Contender, trajectory io.Writer) Outcome {
	began := time.Now()
	p := w.pipeline(c, func(ctx context.Context, item int) error { return w.call(ctx, item, time.Since(began)) })
	defer p.close()
	var jobs tally
	defer watch(trajectory, w.length, &jobs, p.state)()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer time.AfterFunc(patience*w.length, cancel).Stop()

	if w.drive == batch {
		p.each(ctx, w.jobs, false, func() { jobs.add(true, began) })
		return jobs.listOutcome(began, w.jobs)
	}
	var running sync.WaitGroup
	arrivals := newRandom(w.seed, "arrivals")
	for item := range w.jobs {
		time.Sleep(arrivals.gap(float64(w.jobs) / w.length.Seconds()))
		running.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, w.timeout)
			defer cancel()
			arrived := time.Now()
			jobs.add(p.do(ctx, item) == nil, arrived)
		})
	}
	running.Wait()
	return jobs.outcome()
}

func (w *faulty) Score(ours, reference Outcome) Score {
	if w.drive == batch {
		return compareLists(ours, reference, w.mean)
	}
	return compare(ours, reference)
}
