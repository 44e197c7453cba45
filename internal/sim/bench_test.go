package sim

import (
	"testing"

	"github.com/tandem-pool/tandem/model"
	"github.com/tandem-pool/tandem/policy"
)

func BenchmarkVisits(b *testing.B) {
	const jobs = 100_000
	service := func(cores, slice float64) model.Network {
		return model.Network{Cores: cores, Slice: slice, Stages: []model.Stage{
			{Workers: unlimited, Arrivals: 800 * cores, CPU: exponential(0.0003)},
			{Workers: 12 * int(cores), CPU: exponential(0.0001), Wait: exponential(0.010)},
			{Workers: 2 * int(cores), CPU: model.Demand{Mean: 0.0006, SCV: 4}},
		}}
	}
	for _, c := range []struct {
		name       string
		network    model.Network
		controlled bool
	}{
		{"sharing/cores=2", service(2, 0), false},
		{"slice/cores=2", service(2, model.GoSlice), false},
		{"slice/cores=64", service(64, model.GoSlice), false},
		{"policy/cores=2", service(2, model.GoSlice), true},
	} {
		b.Run(c.name, func(b *testing.B) {
			visits := 0
			for b.Loop() {
				config := Config{World: World{Network: c.network}, Duration: jobs / c.network.Stages[0].Arrivals}
				if c.controlled {
					config.Policy = policy.Default()
				}
				visits += len(c.network.Stages) * run(b, config).Ended[Done]
			}
			b.ReportMetric(float64(visits)/b.Elapsed().Seconds(), "visits/s")
		})
	}
}
