package family

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/pool"
	"github.com/tandem-pool/tandem/pool/poolhttp"
)

// A serving is one run of a server.
type serving struct {
	*server
	began        time.Time
	dependencies []*dependency
	handler      http.Handler
	callers      []caller
	clients      sync.WaitGroup

	// scored has the overloaded route from its step on, or else all the routes.
	scored, others             tally
	requests, refused, delayed atomic.Int64
}

// An exchange is a request as its handler sees it, and the writer of its response.
type exchange struct {
	route, item int
	sent        time.Time
	started     bool
	header      http.Header
	status      int
}

func (e *exchange) Header() http.Header         { return e.header }
func (e *exchange) Write(p []byte) (int, error) { return len(p), nil }
func (e *exchange) WriteHeader(status int)      { e.status = status }

type exchangeKey struct{}

func exchangeOf(r *http.Request) *exchange { return r.Context().Value(exchangeKey{}).(*exchange) }

var routeNames = []string{"orders", "search", "users", "reports", "events"}

func (w *server) Run(c Contender, trajectory io.Writer) Outcome {
	s := &serving{server: w, began: time.Now()}
	for _, route := range w.routes {
		s.dependencies = append(s.dependencies, newDependency(route.service))
		s.callers = append(s.callers, callDirectly)
	}
	state := func() string { return "" }
	if c.Name == Tandem {
		p := pool.New("draw")
		defer p.Close()
		for i, route := range w.routes {
			s.callers[i] = route.handling.caller(p, routeNames[i])
		}
		s.handler = s.router()
		if w.routes[0].handling != stageAlone {
			s.handler = poolhttp.Middleware(p)(s.handler)
		}
		state = func() string { return describe(p) }
	} else {
		s.handler = s.guarded(c)
	}
	defer watch(trajectory, w.length, &s.scored, func() string {
		return fmt.Sprintf("refused %d delayed %d %s %s", s.refused.Load(), s.delayed.Load(), s.dependencies[0].state(), state())
	})()

	for i := range w.routes {
		s.clients.Go(func() { s.send(i) })
	}
	time.Sleep(w.routes[0].changeAt)
	s.dependencies[0].restartCounts()
	time.Sleep(w.length - w.routes[0].changeAt)
	figures := Score{}
	s.dependencies[0].addHarm(figures)
	s.clients.Wait()

	outcome := s.scored.outcome()
	outcome.Figures = figures
	if others := s.others.outcome(); w.overloaded() {
		figures[OtherRoutes.Name] = 100 - percent(others.Offered-others.Good, others.Offered)
	}
	figures[Refused.Name] = percent(float64(s.refused.Load()), float64(s.requests.Load()))
	figures[Delayed.Name] = percent(float64(s.delayed.Load()), float64(s.requests.Load()))
	return outcome
}

func (s *serving) router() http.Handler {
	if s.routing != visibleRoutes {
		return http.HandlerFunc(s.handle)
	}
	mux := http.NewServeMux()
	for i := range s.routes {
		mux.HandleFunc("GET /"+routeNames[i]+"/{id}", s.handle)
	}
	return mux
}

// guarded puts a peer before the handler. A guess is one limit for the whole server.
// The informed pool has one for each route, and failsafe-go too if it can see them.
func (s *serving) guarded(c Contender) http.Handler {
	guards := make([]guard, len(s.routes))
	for i, route := range s.routes {
		guards[i] = guards[0]
		maxWait := time.Second
		if route.kind != unlimited {
			maxWait = route.patience / 4
		}
		if i == 0 || c.Name == Informed || c.Name == Failsafe && s.routing == visibleRoutes {
			guards[i] = newGuard(c, route.service, maxWait)
		}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := guards[exchangeOf(r).route](r.Context(), func() error { return s.work(r) })
		if err != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
}

func (s *serving) handle(w http.ResponseWriter, r *http.Request) {
	if s.work(r) != nil {
		w.WriteHeader(http.StatusInternalServerError)
	}
}

func (s *serving) work(r *http.Request) error {
	ctx, e := r.Context(), exchangeOf(r)
	e.started = true
	if time.Since(e.sent) >= 100*time.Millisecond {
		s.delayed.Add(1)
	}
	return s.callers[e.route](ctx, func(ctx context.Context) error {
		if s.routes[e.route].ignoresContext {
			ctx = context.WithoutCancel(ctx)
		}
		return s.dependencies[e.route].call(ctx, e.item)
	})
}

// send starts a client for each request to a route.
func (s *serving) send(index int) {
	route, arrivals := s.routes[index], newRandom(s.seed, routeNames[index])
	item := 0
	start := func() {
		own := item
		s.clients.Go(func() { s.client(index, own) })
		item++
	}
	until := func(end time.Duration, rate float64) {
		for rate > 0 {
			gap := arrivals.gap(rate)
			if time.Since(s.began)+gap >= end {
				break
			}
			time.Sleep(gap)
			start()
		}
		time.Sleep(end - time.Since(s.began))
	}
	until(route.changeAt, route.rate)
	s.dependencies[index].setSlowdown(route.slowdown)
	for range route.burst {
		start()
	}
	if route.lasts == 0 {
		until(s.length, route.laterRate)
		return
	}
	s.dependencies[index].setHung(route.hangs)
	until(route.changeAt+route.lasts, route.laterRate)
	s.dependencies[index].setHung(false)
	until(s.length, route.rate)
}

func (s *serving) client(index, item int) {
	route, began := s.routes[index], time.Now()
	if route.bad(item) {
		s.request(index, item)
		return
	}
	served := s.request(index, item)
	for retry := 0; !served && retry < route.retries; retry++ {
		time.Sleep(route.mean << retry)
		served = s.request(index, item)
	}
	switch {
	case s.overloaded() && index > 0:
		s.others.add(served, began)
	case !s.overloaded():
		s.scored.add(served, began)
	case time.Since(s.began) >= route.changeAt && time.Since(s.began) <= s.length:
		// What ends after the run is left out, since the overload is then over.
		s.scored.add(served, began)
	}
}

// request reports whether the client got a good answer. As over a real connection,
// the handler learns that its client has left but never when it will.
func (s *serving) request(index, item int) (served bool) {
	e := &exchange{route: index, item: item, sent: time.Now(), header: http.Header{}, status: http.StatusOK}
	ctx, leave := context.WithCancel(context.WithValue(context.Background(), exchangeKey{}, e))
	defer leave()
	path := fmt.Sprintf("/%s/%d", routeNames[index], item)
	if s.routing == onePath {
		path = "/graphql"
	}
	r := &http.Request{Method: http.MethodGet, URL: &url.URL{Path: path}, Header: http.Header{}, Body: http.NoBody, ProtoMajor: 1, ProtoMinor: 1}
	answered := make(chan struct{})
	serve := func() {
		defer close(answered)
		s.handler.ServeHTTP(e, r.WithContext(ctx))
		s.requests.Add(1)
		if !e.started {
			s.refused.Add(1)
		}
	}
	patience := s.routes[index].patience
	if patience == 0 {
		serve()
		return e.status == http.StatusOK
	}
	s.clients.Go(serve)
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case <-answered:
		return e.status == http.StatusOK
	case <-timer.C:
		return false
	}
}
