package family

var hangUps = Family{
	Name:       "hangups",
	About:      "An overloaded route whose clients hang up after a few call times",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    overloadedServers.Figures,
	Targets:    overloadedServers.Targets,
	draw:       drawHangUps,
}

// drawHangUps draws clients who wait for only a few call times, as happens to any time-out once a dependency slows.
func drawHangUps(seed uint64) Workload {
	r := newRandom(seed, "hangups")
	w := newOverloadedServer(seed, r, drawQueueingService(r))
	w.routes[0].patience = times(w.routes[0].mean, r.between(2, 10))
	w.routes[0].handling = oneOf(r, directly, directly, byStage, byGroup, byFuture, stageAlone)
	return w
}
