package family

import (
	"fmt"
	"strings"
	"time"
)

var healthyServers = Family{
	Name:       "healthy",
	About:      "Servers behind the middleware, with routes that only sleep",
	Reference:  NoLimit,
	Contenders: Contenders(),
	Figures:    []Figure{Refused, Delayed, P99},
	Targets:    []Target{{Refused, 0.01, 0}, {Refused, Worst, 1}, {Delayed, 0.05, 1}},
	draw:       drawHealthyServer,
}

var overloadedServers = Family{
	Name:       "overload",
	About:      "Servers on which one route overloads a dependency that no stage marks",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    []Figure{Goodput, OtherRoutes, Lost, P99, Crowding},
	Targets:    []Target{{Goodput, Median, 0.97}, {Goodput, Tenth, 0.9}, {Goodput, Worst, 0.6}, {OtherRoutes, Tenth, 99}},
	draw:       drawOverloadedServer,
}

var slowedServers = Family{
	Name:       "slowdowns",
	About:      "Servers with steady traffic, one of whose dependencies slows until it is overloaded",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    overloadedServers.Figures,
	Targets:    overloadedServers.Targets,
	draw:       drawSlowedServer,
}

// A routing is what the middleware can see of a server's routes.
type routing string

const (
	visibleRoutes routing = "The routes are a ServeMux's"
	hiddenRoutes  routing = "The router hides the routes"
	onePath       routing = "All routes share one path"
)

// A server is a set of routes and their traffic. If one is overloaded, it is the first.
type server struct {
	seed    uint64
	routes  []route
	routing routing
	length  time.Duration
}

type route struct {
	service
	rate float64 // requests a second

	// At changeAt the rate becomes laterRate, the calls take slowdown times as long, and a burst comes.
	changeAt  time.Duration
	laterRate float64
	slowdown  float64
	burst     int
	hangs     bool          // the dependency starts no call
	lasts     time.Duration // how long the hang and the later rate go on, or 0 for the rest of the run
	change    string        // in words

	// Clients leave after patience, unless that is 0, and then try again so many times.
	patience time.Duration
	retries  int
	// A handler that ignores its context stays in the dependency's queue after its client has left.
	ignoresContext bool
	handling       handling
}

func drawRouting(r random) routing {
	if r.chance(0.75) {
		return visibleRoutes
	}
	return oneOf(r, hiddenRoutes, hiddenRoutes, onePath)
}

func drawSleepingRoute(r random, mostRate float64) route {
	rate := min(r.between(5, 150), mostRate)
	s := service{calls: r.calls(r.duration(time.Millisecond, 2*time.Second), 0.15), kind: unlimited}
	return route{service: s, rate: rate, laterRate: rate, slowdown: 1}
}

func drawHealthyServer(seed uint64) Workload {
	return newHealthyServer(seed, newRandom(seed, "healthy"))
}

func newHealthyServer(seed uint64, r random) *server {
	w := &server{seed: seed, routing: drawRouting(r), length: 40 * time.Second}
	for range 2 + r.IntN(4) {
		route := drawSleepingRoute(r, 150)
		route.changeAt = r.duration(5*time.Second, 25*time.Second)
		switch r.IntN(10) {
		case 0:
			route.rate, route.change = 0, "starts"
		case 1:
			route.laterRate, route.change = 4*route.rate, "leaps fourfold"
		case 2:
			route.slowdown, route.change = 4, "slows fourfold"
		case 3:
			route.burst = r.count(100, 900)
			route.change = fmt.Sprintf("gets a burst of %d", route.burst)
		case 4:
			// A long poll, whose clients may hang up before it has anything to say.
			route.mean = r.duration(5*time.Second, 30*time.Second)
			route.patience = oneOf(r, 0, times(route.mean, 0.8))
		}
		w.routes = append(w.routes, route)
	}
	return w
}

func drawOverloadedServer(seed uint64) Workload {
	r := newRandom(seed, "overload")
	return newOverloadedServer(seed, r, drawQueueingService(r))
}

func drawQueueingService(r random) service {
	return service{calls: r.calls(r.duration(5*time.Millisecond, time.Second), 0.15), kind: queues, servers: r.count(6, 50)}
}

// newOverloadedServer draws a server whose first route steps to more load than s can take.
func newOverloadedServer(seed uint64, r random, s service) *server {
	load := r.between(1.2, 2.5)
	w := &server{seed: seed, routing: drawRouting(r), length: 200 * s.mean}
	w.routes = append(w.routes, route{
		service:        s,
		rate:           r.between(0.3, 0.8) * s.capacity(),
		changeAt:       40 * s.mean,
		laterRate:      load * s.capacity(),
		slowdown:       1,
		change:         fmt.Sprintf("steps to load %.2f", load),
		patience:       times(s.mean, r.between(10, 30)),
		retries:        oneOf(r, 0, 0, 3),
		ignoresContext: r.chance(0.25),
	})
	w.drawOtherRoutes(r)
	return w
}

func drawSlowedServer(seed uint64) Workload {
	r := newRandom(seed, "slowdowns")
	s := service{calls: r.calls(r.duration(5*time.Millisecond, 250*time.Millisecond), 0.15), kind: queues, servers: r.count(6, 50)}
	load, laterLoad := r.between(0.3, 0.8), r.between(1.2, 2.5)
	slowdown := laterLoad / load
	slowCall := times(s.mean, slowdown)
	w := &server{seed: seed, routing: drawRouting(r), length: 100*s.mean + 160*slowCall}
	w.routes = append(w.routes, route{
		service:        s,
		rate:           load * s.capacity(),
		changeAt:       100 * s.mean,
		laterRate:      load * s.capacity(),
		slowdown:       slowdown,
		change:         fmt.Sprintf("slows %.1f times, to load %.2f,", slowdown, laterLoad),
		patience:       times(slowCall, r.between(10, 30)),
		retries:        oneOf(r, 0, 0, 3),
		ignoresContext: r.chance(0.25),
	})
	w.drawOtherRoutes(r)
	return w
}

func (w *server) drawOtherRoutes(r random) {
	const mostRequests = 4000 // of each, to keep the long runs quick
	for range 1 + r.IntN(4) {
		w.routes = append(w.routes, drawSleepingRoute(r, mostRequests/w.length.Seconds()))
	}
}

func (w *server) overloaded() bool { return w.routes[0].kind != unlimited }

func (w *server) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s.", w.routing)
	for i, route := range w.routes {
		fmt.Fprintf(&text, " Route %d: %.3g a second, %v", i+1, max(route.rate, min(route.laterRate, 1)), route.calls)
		if route.kind != unlimited {
			fmt.Fprintf(&text, " on %d servers", route.servers)
		}
		if route.variation != nil {
			fmt.Fprintf(&text, "; %v", route.variation)
		}
		if route.change != "" {
			fmt.Fprintf(&text, "; it %s at %v", route.change, brief(route.changeAt))
		}
		if route.rate == 0 {
			fmt.Fprintf(&text, " with %.3g a second", route.laterRate)
		}
		if route.patience > 0 {
			fmt.Fprintf(&text, "; clients leave after %v and retry %d times", brief(route.patience), route.retries)
		}
		if route.handling != directly {
			fmt.Fprintf(&text, "; %s", route.handling)
		}
		if route.ignoresContext {
			text.WriteString("; its handler ignores the context")
		}
		text.WriteString(".")
	}
	return text.String()
}

func (w *server) Score(ours, reference Outcome) Score { return compare(ours, reference) }
