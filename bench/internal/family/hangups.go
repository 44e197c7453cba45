package family

var hangUps = Family{
	Name:       "hangups",
	About:      "An overloaded route whose clients hang up after a few call times, in half with a stage for its dependency",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    overloadedServers.Figures,
	Targets:    overloadedServers.Targets,
	draw:       drawHangUps,
}

// drawHangUps gives clients the patience that is left of a usual time-out once their dependency has slowed.
func drawHangUps(seed uint64) Workload {
	r := newRandom(seed, "hangups")
	w := newOverloadedServer(seed, r, drawQueueingService(r))
	w.routes[0].patience = times(w.routes[0].mean, r.between(2, 10))
	w.routes[0].staged = r.chance(0.5)
	return w
}
