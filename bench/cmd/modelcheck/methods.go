package main

import (
	"math"

	"github.com/tandem-pool/tandem/model"
)

// A method predicts a network's latency. One that has no percentiles gives a P99 of NaN.
type method struct {
	name    string
	predict func(model.Network) (latency, error)
}

// The papers know neither waits beside a shared CPU nor, in two cases, limited workers.
// Each gets the nearest network that it can express.
var methods = []method{
	{"Predict", predict},
	{"heavy traffic", heavyTraffic},
	{"separable", separable},
	{"mean field", meanField},
}

func predict(n model.Network) (latency, error) {
	p, err := n.Predict()
	return latency{p.Mean, p.Quantile(0.99)}, err
}

// heavyTraffic pools the cores into one, and adds the mean waits.
func heavyTraffic(n model.Network) (latency, error) {
	h, err := n.HeavyTraffic()
	if err != nil {
		return latency{}, err
	}
	_, wait, err := jobMeans(n)
	return latency{h.MeanResponse + wait, math.NaN()}, err
}

// separable has a center for the cores and a delay for the waits.
func separable(n model.Network) (latency, error) {
	cpu, wait, err := jobMeans(n)
	if err != nil {
		return latency{}, err
	}
	s, err := model.Separable{
		{Servers: int(n.Cores), Visits: 1, Service: cpu},
		{Servers: model.Unlimited, Visits: 1, Service: wait},
	}.Open(n.Stages[0].Arrivals)
	return latency{s.Response, math.NaN()}, err
}

// meanField has a class for each CPU demand and one for each wait.
func meanField(n model.Network) (latency, error) {
	smoothing, err := fitSmoothing(n)
	if err != nil {
		return latency{}, err
	}
	m := model.MeanField{Queues: []model.Queue{{Cores: n.Cores, Smoothing: smoothing}, {Cores: math.Inf(1)}}}
	var firsts, lasts []int // by stage
	for _, stage := range n.Stages {
		firsts = append(firsts, len(m.Classes))
		m.Classes = append(m.Classes, model.Class{Service: stage.CPU, Arrivals: stage.Arrivals})
		if stage.Wait.Mean > 0 {
			m.Classes = append(m.Classes, model.Class{Queue: 1, Service: stage.Wait})
		}
		lasts = append(lasts, len(m.Classes)-1)
	}
	all := make([]int, len(m.Classes))
	for class := range all {
		all[class] = class
		if n.Routing != nil {
			m.Routing = append(m.Routing, make([]float64, len(all)))
		}
	}
	for from, row := range n.Routing {
		if lasts[from] != firsts[from] {
			m.Routing[firsts[from]][lasts[from]] = 1
		}
		for to, probability := range row {
			m.Routing[lasts[from]][firsts[to]] = probability
		}
	}
	equilibrium, err := m.Equilibrium()
	if err != nil {
		return latency{}, err
	}
	response, err := equilibrium.Response(all, nil)
	return latency{response.Mean(), response.Quantile(0.99)}, err
}

// fitSmoothing gives the mean-field model the best data that it could have: samples with
// the exact means of the jobs on the cores and of the busy cores, at this very load.
func fitSmoothing(n model.Network) (float64, error) {
	cpu, _, err := jobMeans(n)
	if err != nil {
		return 0, err
	}
	busy := n.Stages[0].Arrivals * cpu
	jobs := busy * sharingStretch(n.Cores, busy/n.Cores)
	const count = 10_000
	samples := make([]float64, count)
	crowded := math.Round(count * busy / n.Cores)
	for i := range int(crowded) {
		samples[i] = n.Cores * jobs / busy
	}
	return model.FitSmoothing(n.Cores, samples)
}

func jobMeans(n model.Network) (cpu, wait float64, err error) {
	visits, err := n.Visits()
	for i, count := range visits {
		cpu += count * n.Stages[i].CPU.Mean
		wait += count * n.Stages[i].Wait.Mean
	}
	return cpu, wait, err
}
