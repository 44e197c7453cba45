package family

import (
	"fmt"
	"time"
)

var busyServers = Family{
	Name:       "busy",
	About:      "Servers whose dependency queues or hangs for a while, and then catches up",
	Reference:  NoLimit,
	Contenders: Contenders(),
	Figures:    impatientClients.Figures,
	Targets:    impatientClients.Targets,
	draw:       drawBusyServer,
}

func drawBusyServer(seed uint64) Workload {
	r := newRandom(seed, "busy")
	s := drawQueueingService(r)
	rate := r.between(0.3, 0.8) * s.capacity()
	first := route{
		service: s, rate: rate, changeAt: 60 * s.mean, laterRate: rate, slowdown: 1,
		patience: max(30*time.Second, 100*s.mean), handling: oneOf(r, directly, byStage),
	}
	switch r.IntN(4) {
	case 0:
		load := r.between(0.8, 0.99)
		first.laterRate, first.change = load*s.capacity(), fmt.Sprintf("steps to load %.2f", load)
	case 1:
		first.burst = r.count(2*s.servers, 30*s.servers)
		first.change = fmt.Sprintf("gets a burst of %d", first.burst)
	case 2:
		load, queuedCallTimes := r.between(1.2, 3), r.between(2, 30)
		first.laterRate, first.lasts = load*s.capacity(), times(s.mean, queuedCallTimes/(load-1))
		first.change = fmt.Sprintf("has load %.2f for %v", load, brief(first.lasts))
	case 3:
		first.hangs, first.lasts = true, times(s.mean, r.between(5, 60))
		first.patience = times(s.mean, r.between(5, 50))
		first.change = fmt.Sprintf("hangs for %v", brief(first.lasts))
	}
	w := &server{seed: seed, routes: []route{first}, routing: drawRouting(r), length: 300 * s.mean}
	w.drawOtherRoutes(r)
	return w
}
