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

func drawStagedServer(seed uint64) Workload {
	r := newRandom(seed, "staged")
	w := newHealthyServer(seed, r)
	for i := range w.routes {
		w.routes[i].handling = oneOf(r, byStage, byGroup, byFuture)
	}
	return w
}
