package family

var stagedServers = Family{
	Name:       "staged",
	About:      "Healthy servers whose handlers call a stage each, themselves or through a group or a future",
	Reference:  NoLimit,
	Contenders: Contenders(),
	Figures:    healthyServers.Figures,
	Targets:    healthyServers.Targets,
	draw:       drawStagedServer,
}

var hangUps = Family{
	Name:       "hangups",
	About:      "An overloaded route whose clients hang up after a few call times",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    overloadedServers.Figures,
	Targets:    overloadedServers.Targets,
	draw:       drawHangUps,
}

func drawStagedServer(seed uint64) Workload {
	r := newRandom(seed, "staged")
	w := newHealthyServer(seed, r)
	for i := range w.routes {
		w.routes[i].handling = oneOf(r, byStage, byGroup, byFuture)
	}
	return w
}

// drawHangUps gives clients the patience that is left of a usual time-out once their dependency has slowed.
func drawHangUps(seed uint64) Workload {
	r := newRandom(seed, "hangups")
	w := newOverloadedServer(seed, r, drawQueueingService(r))
	w.routes[0].patience = times(w.routes[0].mean, r.between(2, 10))
	w.routes[0].handling = oneOf(r, directly, directly, byStage, byGroup, byFuture, stageAlone)
	return w
}
