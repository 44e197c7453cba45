package family

import (
	"fmt"
	"time"
)

var busyServers = Family{
	Name:       "busy",
	About:      "Servers whose dependency queues at times and always catches up, with patient clients",
	Reference:  NoLimit,
	Contenders: Contenders(),
	Figures:    []Figure{Goodput, Refused, P99},
	Targets:    impatientClients.Targets,
	draw:       drawBusyServer,
}

func drawBusyServer(seed uint64) Workload {
	r := newRandom(seed, "busy")
	s := drawQueueingService(r)
	w := &server{seed: seed, routing: drawRouting(r), length: 300 * s.mean}
	first := route{
		service: s, rate: r.between(0.3, 0.8) * s.capacity(), changeAt: 60 * s.mean, slowdown: 1,
		patience: max(30*time.Second, 100*s.mean), staged: r.chance(0.5),
	}
	first.laterRate = first.rate
	switch r.IntN(3) {
	case 0:
		load := r.between(0.8, 0.99)
		first.laterRate, first.change = load*s.capacity(), fmt.Sprintf("steps to load %.2f", load)
	case 1:
		first.burst = r.count(2*s.servers, 30*s.servers)
		first.change = fmt.Sprintf("gets a burst of %d", first.burst)
	case 2:
		load := r.between(1.2, 3)
		first.laterRate, first.lasts = load*s.capacity(), times(s.mean, r.between(2, 30)/(load-1))
		first.change = fmt.Sprintf("has load %.2f for %v", load, brief(first.lasts))
	}
	w.routes = append(w.routes, first)
	w.drawOtherRoutes(r)
	return w
}
