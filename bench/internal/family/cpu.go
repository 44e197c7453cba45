package family

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/internal/sim"
	"github.com/tandem-pool/tandem/model"
	"github.com/tandem-pool/tandem/policy"
)

var cpuServices = Family{
	Name:       "cpu",
	About:      "Services that the CPU limits, on the simulator",
	Reference:  Informed,
	Contenders: []string{Tandem, Informed, NoLimit, Guess16, Guess100},
	Figures:    []Figure{Goodput, Lost, P99, Fairness},
	Targets:    []Target{{Goodput, Median, 0.97}, {Goodput, Tenth, 0.93}, {Goodput, Worst, 0.8}, {P99, Median, 1.25}},
	draw:       drawCPUService,
}

// A cpuService has its times in seconds, as the simulator does.
type cpuService struct {
	seed     uint64
	cores    int
	stages   []model.Stage
	later    []model.Stage // from midway on
	change   string
	streams  []sim.Stream
	load     float64
	deadline float64
	length   float64
}

// requestOverhead is about the CPU that a goroutine, a context and a timer cost.
const requestOverhead = 10e-6

func drawCPUService(seed uint64) Workload {
	r := newRandom(seed, "cpu")
	w := &cpuService{seed: seed, cores: r.count(1, 64), load: r.between(0.6, 3)}
	// More cores get dearer jobs, so that the number of jobs to simulate stays the same.
	unit := r.between(0.3e-3, 3e-3) * math.Max(1, float64(w.cores)/2)
	wait := unit * r.between(3, 30)
	variation := func() float64 { return oneOf(r, 0, 1, 2.0) }
	w.stages = []model.Stage{
		{Name: "parse", CPU: model.Demand{Mean: unit * r.between(0.1, 0.6), SCV: variation()}},
		{Name: "fetch", CPU: model.Demand{Mean: unit * 0.05}, Wait: model.Demand{Mean: wait, SCV: variation()}},
		{Name: "render", CPU: model.Demand{Mean: unit * r.between(0.3, 1), SCV: variation()}},
	}
	w.later = slices.Clone(w.stages)
	switch r.IntN(4) {
	case 0:
		w.later[2].CPU.Mean *= 2
		w.change = "the last stage's CPU doubles"
	case 1:
		w.later[1].Wait.Mean *= 4
		w.change = "the wait grows fourfold"
	}
	w.deadline = r.between(10, 30) * (unit + w.later[1].Wait.Mean)

	route := oneOf(r, []int{0, 1, 2}, []int{0, 1, 2}, []int{1, 2})
	w.streams = []sim.Stream{{Route: route, Cost: 1}}
	switch r.IntN(3) {
	case 0:
		w.streams[0].Class = "cheap"
		w.streams = append(w.streams, sim.Stream{Identity: schedule.Identity{Class: "dear"}, Route: route, Cost: r.between(2, 10)})
	case 1:
		w.streams = slices.Repeat(w.streams, r.count(2, 8))
		for i := range w.streams {
			w.streams[i].Tenant = fmt.Sprint("tenant", i)
		}
	}
	// Every stream asks for an even share of the CPU.
	var rate float64
	for i, stream := range w.streams {
		w.streams[i].Rate = w.load * float64(w.cores) / float64(len(w.streams)) / cpuOf(stream, w.stages)
		rate += w.streams[i].Rate
	}
	const jobs = 20_000
	w.length = max(jobs/rate, 10*w.deadline)
	return w
}

func cpuOf(stream sim.Stream, stages []model.Stage) float64 {
	cpu := requestOverhead
	for _, stage := range stream.Route {
		cpu += stream.Cost * stages[stage].CPU.Mean
	}
	return cpu
}

func (w *cpuService) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d cores at load %.2f, with a deadline of %.3g s.", w.cores, w.load, w.deadline)
	for _, i := range w.streams[0].Route {
		s := w.stages[i]
		fmt.Fprintf(&text, " %s: %.3g ms of CPU (SCV %v) and %.3g ms of wait.", s.Name, 1e3*s.CPU.Mean, s.CPU.SCV, 1e3*s.Wait.Mean)
	}
	if last := w.streams[len(w.streams)-1]; last.Class != "" {
		fmt.Fprintf(&text, " A second class costs %.1f times as much.", last.Cost)
	} else if last.Tenant != "" {
		fmt.Fprintf(&text, " There are %d tenants.", len(w.streams))
	}
	if w.change != "" {
		fmt.Fprintf(&text, " Midway, %s.", w.change)
	}
	return text.String()
}

func (w *cpuService) Score(ours, reference Outcome) Score { return compare(ours, reference) }

// world sizes the stages as a contender would. The informed pool gives a stage that
// keeps n workers busy at capacity n + 3√n + cores. Beyond those it queues half a
// deadline's work, or a tenth in overload.
func (w *cpuService) world(c Contender, stages []model.Stage) sim.World {
	world := sim.World{
		Network: model.Network{Cores: float64(w.cores), Slice: model.GoSlice, Stages: slices.Clone(stages)},
		RunNext: true, Overhead: requestOverhead, Deadline: w.deadline,
	}
	var rate, load float64
	for _, stream := range w.streams {
		rate += stream.Rate
		load += stream.Rate * cpuOf(stream, stages) / world.Cores
	}
	for i, stage := range stages {
		world.Stages[i].Workers = model.Unlimited
		var busy float64
		for _, stream := range w.streams {
			if slices.Contains(stream.Route, i) {
				busy += stream.Rate / load * (stream.Cost*stage.CPU.Mean + stage.Wait.Mean)
			}
		}
		switch c.Name {
		case Informed:
			world.Stages[i].Workers = int(math.Ceil(busy + 3*math.Sqrt(busy) + world.Cores))
			world.InFlight += world.Stages[i].Workers
		case Guess16:
			world.Stages[i].Workers = 16
		case Guess100:
			world.Stages[i].Workers = 100
		}
	}
	if c.Name == Informed {
		queued := 0.5
		if load > 1 {
			queued = 0.1
		}
		world.InFlight += int(math.Ceil(queued * w.deadline * rate / load))
		world.Shed = true
	}
	return world
}

func (w *cpuService) Run(c Contender, trajectory io.Writer) Outcome {
	config := sim.Config{
		World:    w.world(c, w.stages),
		Changes:  []sim.Change{{At: w.length / 2, Apply: func(world *sim.World) { *world = w.world(c, w.later) }}},
		Streams:  slices.Clone(w.streams),
		Seed:     w.seed,
		Duration: w.length + w.deadline,
		Record:   true,
	}
	if c.Name == Tandem {
		config.Policy = policy.Default()
	}
	if trajectory != nil {
		config.MomentSpacing = w.length / trajectoryRows
	}
	result, err := sim.Run(config)
	if err != nil {
		panic(fmt.Sprintf("family: the simulator rejects a drawn workload: %v", err))
	}
	if trajectory != nil {
		_ = result.WriteTrajectory(trajectory, config.MomentSpacing) // As in watch.
	}

	// A job counts for its cost, so that serving only the cheap ones earns nothing.
	outcome := Outcome{P99: result.Between(0, w.length).P99}
	shares := make([]float64, len(w.streams))
	for i := range config.Streams {
		stream := &config.Streams[i]
		for _, job := range result.Jobs {
			if job.Stream != stream || job.Arrival >= w.length {
				continue
			}
			outcome.Offered += stream.Cost
			if job.Outcome == sim.Done {
				shares[i] += stream.Cost
			}
		}
		outcome.Good += shares[i]
	}
	if len(shares) > 1 {
		outcome.Figures = Score{Fairness.Name: jain(shares)}
	}
	return outcome
}
