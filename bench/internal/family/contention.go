package family

import "time"

var contention = Family{
	Name:       "contention",
	About:      "Pools and servers whose dependency has no knee: each added call slows the others, and also finishes a few more",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    []Figure{Goodput, Lost, P99, Crowding},
	Targets:    onePools.Targets,
	draw:       drawContention,
}

// contendedTime returns a call's time with so many calls in flight, as a multiple of its time when their number
// equals servers. This is Amdahl's law. At that number, which the informed pool keeps, throughput is four fifths of its bound.
func contendedTime(calls int, servers float64) float64 {
	const alone = 0.2
	return alone + (1-alone)*float64(calls)/servers
}

func drawContention(seed uint64) Workload {
	r := newRandom(seed, "contention")
	s := service{calls: r.calls(r.duration(5*time.Millisecond, time.Second), 0.15), kind: contends, servers: r.count(8, 100)}
	if r.chance(0.5) {
		return newOverloadedServer(seed, r, s)
	}
	w := &onePool{seed: seed, services: []service{s}, drive: oneOf(r, batch, open, closed), scale: 1}
	w.ordered, w.load = r.chance(0.5), r.between(0.5, 2)
	w.deadline = times(s.mean, r.between(10, 30))
	w.callers = int(2 * w.load * float64(s.servers))
	// A limit takes some hundreds of call times to settle, which is longer than the runs of onepool.
	w.length = times(s.mean, r.between(100, 400))
	w.jobs = int(s.capacity() * w.length.Seconds())
	if w.drive == open {
		w.jobs = int(w.load * float64(w.jobs))
	}
	if r.chance(0.3) {
		w.scale = oneOf(r, 0.5, 2)
	}
	return w
}
