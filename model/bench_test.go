package model_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

// hardest has everything at once: limits that bind, waits, feedback, a slice and bursts.
func hardest(stages int, cores float64) model.Network {
	r := random{rand.New(rand.NewPCG(1, 1))}
	n := model.Network{Cores: cores, Routing: r.routing(stages), Slice: 1, Burstiness: 2}
	for range stages {
		n.Stages = append(n.Stages, model.Stage{Workers: 1, Arrivals: 1, CPU: r.demand(), Wait: r.demand()})
	}
	rate := 0.0
	visits := must(n.Visits())
	for i, stage := range n.Stages {
		rate += visits[i] * stage.CPU.Mean / cores
	}
	for i, stage := range n.Stages {
		n.Stages[i].Workers = 1 + int(1.5*visits[i]*(stage.CPU.Mean+stage.Wait.Mean)/rate)
	}
	return atLoad(n, 0.8)
}

func BenchmarkPredictWithP99(b *testing.B) {
	for _, size := range [][2]int{{3, 2}, {10, 2}, {10, 64}, {50, 8}} {
		n := hardest(size[0], float64(size[1]))
		b.Run(fmt.Sprintf("stages=%d/cores=%d", size[0], size[1]), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(n.Predict()).Quantile(0.99)
			}
		})
	}
}

func BenchmarkMaxRate(b *testing.B) {
	n := hardest(10, 8)
	goal := model.Goal{Quantile: 0.99, Latency: must(n.Predict()).Quantile(0.99)}
	for b.Loop() {
		must(n.MaxRate(goal))
	}
}
