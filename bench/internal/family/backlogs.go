package family

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

var awkwardBacklogs = Family{
	Name:       "backlogs",
	About:      "Lists of downloads that share a link, and of long calls with a time-out",
	Reference:  Guess16,
	Contenders: Contenders(),
	Figures:    []Figure{Shortfall, Lost, Time, Crowding},
	Targets:    []Target{{Shortfall, 0.05, 1}},
	draw:       drawBacklog,
}

var urlLists = Family{
	Name:       "urls",
	About:      "Lists of URLs on many hosts, of which a few always answer 429 or 503",
	Reference:  Guess16,
	Contenders: Contenders(),
	Figures:    []Figure{Shortfall, Lost, Time},
	Targets:    []Target{{Shortfall, 0.05, 1}},
	draw:       drawURLs,
}

// A backlog is a list of items for one stage.
type backlog struct {
	service
	about string
	items int
	// bad says which items cannot succeed.
	bad func(item int) bool
	// open starts the dependency for one run.
	open func(c Contender) (step, harmed)
	// host names each item's destination. It is nil if they have none.
	host func(item int) string
}

// A harmed is a dependency that can say what was done to it.
type harmed interface {
	addHarm(Score)
	state() string
}

func drawBacklog(seed uint64) Workload {
	r := newRandom(seed, "backlogs")
	if r.chance(0.5) {
		return drawDownloads(r)
	}
	s := service{calls: r.calls(r.duration(3*time.Second, time.Minute), 0.3), kind: timesOut, servers: r.count(4, 24)}
	s.timeout = 8 * s.mean
	w := &backlog{service: s, items: r.count(200, 1000), bad: s.bad}
	w.about = fmt.Sprintf("A list of %d %v.", w.items, s)
	w.open = func(Contender) (step, harmed) {
		d := newDependency(s)
		return d.call, d
	}
	return w
}

func drawDownloads(r random) Workload {
	s := service{calls: r.calls(r.duration(100*time.Millisecond, 2*time.Second), 0.3), kind: timesOut, timeout: time.Minute}
	s.servers = oneOf(r, 1, r.count(1, 8))
	w := &backlog{service: s, items: r.count(200, 1000), bad: s.bad}
	w.about = fmt.Sprintf("%d downloads share a link that %d of them fill, with a time-out of %v. Alone they are %v.", w.items, s.servers, s.timeout, s.calls)
	w.open = func(Contender) (step, harmed) {
		l := newLink(s)
		return l.call, l
	}
	return w
}

func drawURLs(seed uint64) Workload {
	r := newRandom(seed, "urls")
	s := service{calls: r.calls(r.duration(20*time.Millisecond, 2*time.Second), 0.3), kind: unlimited, servers: 64}
	hosts, brokenShare, hostSeed := r.count(1, 1500), r.between(0.005, 0.05), r.Uint64()
	retryAfter := oneOf(r, 0, r.duration(time.Second, time.Minute).Round(time.Second))
	hostOf := func(item int) int { return numbersFor(hostSeed, item).IntN(hosts) }
	broken := func(item int) bool {
		// With few hosts it is single URLs that are broken.
		unit := item
		if hosts >= 100 {
			unit = hostOf(item)
		}
		return numbersFor(^hostSeed, unit).Float64() < brokenShare
	}
	w := &backlog{service: s, items: r.count(500, 3000), bad: func(item int) bool { return s.bad(item) || broken(item) }}
	w.about = fmt.Sprintf("%d URLs on %d hosts, %v. %.1f%% are always refused, with a Retry-After of %v.", w.items, hosts, s.calls, 100*brokenShare, retryAfter)
	w.host = func(item int) string { return fmt.Sprint("host", hostOf(item)) }
	w.open = func(c Contender) (step, harmed) {
		d := newDependency(s)
		return func(ctx context.Context, item int) error {
			if !broken(item) {
				return d.call(ctx, item)
			}
			time.Sleep(s.mean / 4)
			// Plain workers report such a URL and go on.
			if c.Name != Tandem {
				return errRefused
			}
			return pushback{retryAfter}
		}, d
	}
	return w
}

func (w *backlog) String() string { return w.about }

func (w *backlog) Run(c Contender, trajectory io.Writer) Outcome {
	call, dependency := w.open(c)
	p := w.pipeline(c, call)
	defer p.close()
	expected := times(w.mean, float64(w.items)/float64(min(w.servers, 16)))
	var jobs tally
	defer watch(trajectory, expected, &jobs, func() string { return p.state() + " " + dependency.state() })()

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	// Any run that takes five times as long has failed by far, and need not be followed to its end.
	defer time.AfterFunc(5*expected, cancel).Stop()
	began := time.Now()
	p.each(ctx, w.items, false, func() { jobs.add(true, began) })
	outcome := jobs.listOutcome(began, goodRows(w.items, w.bad))
	dependency.addHarm(outcome.Figures)
	return outcome
}

func (w *backlog) pipeline(c Contender, call step) pipeline {
	switch {
	case c.Name != Tandem:
		return peerPipeline{[]step{call}, []guard{newGuard(c, w.service, 0)}}
	case w.host == nil:
		return newTandemPipeline(call)
	}
	return newNestedPipeline(func(p *pool.Pool) step {
		fetch := p.Stage("fetch")
		return func(ctx context.Context, item int) error {
			return fetch.For(w.host(item)).Do(ctx, func(ctx context.Context) error {
				return markPushback(call(ctx, item))
			})
		}
	})
}

func (w *backlog) Score(ours, reference Outcome) Score { return compareLists(ours, reference, w.mean) }
