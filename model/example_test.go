package model_test

import (
	"errors"
	"fmt"
	"log"
	"math"

	"github.com/tandem-pool/tandem/model"
)

// service parses a request, calls a database that takes 20 at a time, and renders a page.
var service = model.Network{
	Cores: 4,
	Slice: model.GoSlice,
	Stages: []model.Stage{
		{Name: "parse", Workers: model.Unlimited, Arrivals: 900, CPU: model.Demand{Mean: 0.0005, SCV: 1}},
		{Name: "query", Workers: 20, CPU: model.Demand{Mean: 0.0001}, Wait: model.Demand{Mean: 0.012, SCV: 2}},
		{Name: "render", Workers: model.Unlimited, CPU: model.Demand{Mean: 0.0025, SCV: 4}},
	},
}

func ExampleNetwork_Predict() {
	p, err := service.Predict()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("mean %.0f ms, p99 %.0f ms\n", 1000*p.Mean, 1000*p.Quantile(0.99))
	fmt.Printf("%.0f%% of %.0f jobs/s, the bottleneck is %s\n", 100*p.Utilization, p.Capacity, service.Stages[p.Bottleneck].Name)

	_, err = service.AtRate(2000).Predict()
	fmt.Println(errors.Is(err, model.ErrUnstable))
	// Output:
	// mean 17 ms, p99 93 ms
	// 70% of 1287 jobs/s, the bottleneck is render
	// true
}

func ExampleNetwork_MaxRate() {
	goal := model.Goal{Quantile: 0.99, Latency: 0.150}
	rate, err := service.MaxRate(goal)
	if err != nil {
		log.Fatal(err)
	}
	cores, err := service.AtRate(1400).CoresFor(goal)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("4 cores take %.0f jobs/s, and 1400 jobs/s take %.0f cores\n", rate, math.Ceil(cores))
	// Output: 4 cores take 1194 jobs/s, and 1400 jobs/s take 5 cores
}

func ExampleNetwork_LeastDelaySizes() {
	for _, scv := range []float64{0, 10} {
		n := model.Network{Cores: 2, Stages: []model.Stage{
			{Name: "decode", Workers: 1, Arrivals: 400, CPU: model.Demand{Mean: 0.001}},
			{Name: "resize", Workers: 1, CPU: model.Demand{Mean: 0.003, SCV: scv}},
		}}
		sizes, err := n.LeastDelaySizes()
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("SCV", scv, "wants", sizes)
	}
	// Output:
	// SCV 0 wants [2 6]
	// SCV 10 wants [6 21]
}

func ExampleNetwork_Throughput() {
	n := model.Network{Cores: 1, Stages: []model.Stage{
		{Workers: 4, Arrivals: 1, CPU: model.Demand{Mean: 1}},
		{Workers: 1, CPU: model.Demand{Mean: 3}},
	}}
	before, _ := n.Throughput()
	sizes, _ := n.GoldenSizes(4)
	n.Stages[1].Workers = sizes[1]
	after, _ := n.Throughput()
	fmt.Printf("[4 1] passes %.3f jobs/s, and %v passes %.3f\n", before[1], sizes, after[1])
	// Output: [4 1] passes 0.067 jobs/s, and [4 12] passes 0.250
}

func ExampleNetwork_HeavyTraffic() {
	n := model.Network{Cores: 1, Stages: []model.Stage{
		{Name: "a", Workers: 3, Arrivals: 0.7 / 3, CPU: model.Demand{Mean: 1, SCV: 4}},
		{Name: "b", Workers: 7, CPU: model.Demand{Mean: 2, SCV: 4}},
	}}
	h, err := n.HeavyTraffic()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("mean %.1f s; %.1f%% queue at %s\n", h.MeanResponse, 100*h.DelayProbability, n.Stages[h.Bottleneck].Name)
	// Output: mean 10.2 s; 4.0% queue at a
}

func ExampleSeparable_Closed() {
	system := model.Separable{
		{Name: "think", Servers: model.Unlimited, Visits: 1, Service: 1},
		{Name: "cpu", Servers: 2, Visits: 3, Service: 0.010},
		{Name: "disk", Servers: 1, Visits: 2, Service: 0.008},
	}
	s, err := system.Closed(50)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f of at most %.1f jobs/s\n", s.Throughput, s.Capacity)
	// Output: 45.3 of at most 62.5 jobs/s
}

func ExampleMeanField() {
	m := model.MeanField{
		Queues:  []model.Queue{{Name: "cpu", Cores: 1, Smoothing: 1}},
		Classes: []model.Class{{Name: "request", Arrivals: 0.6, Service: model.Demand{Mean: 1, SCV: 1}}},
	}
	e, err := m.Equilibrium()
	if err != nil {
		log.Fatal(err)
	}
	response, err := e.Response([]int{0}, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f jobs, median %.2f s\n", e.Jobs[0], response.Quantile(0.5))
	// Output: 1.5 jobs, median 1.73 s
}
