package main

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/tandem-pool/tandem/model"
)

// A family is a kind of random network: the plain kind with one more difficulty.
type family struct {
	name   string
	harden func(*draw)
}

var families = []family{
	{"plain", func(*draw) {}},
	{"slice", func(d *draw) { d.Slice = model.GoSlice }},
	{"bursts", func(d *draw) { d.Burstiness = d.logUniform(1.5, 10) }},
	{"door", (*draw).addDoor},
	{"ties", (*draw).tieStages},
	{"pool", (*draw).resemblePool},
}

// A draw is a random network and what is known of it without any prediction.
type draw struct {
	model.Network
	random *rand.Rand
	// load is the highest utilization that the CPU or any stage was given.
	load float64
	// busy is the mean number of workers that each stage would use if it had no limit.
	busy []float64
}

// network draws 1–6 stages on 1–64 cores. The CPU's load and that of each stage's workers
// lie in 0.3–0.9, and every SCV in 0.25–10. Half have waits, and half are not tandems.
func (f family) network(seed, index uint64) (*draw, error) {
	d := &draw{random: rand.New(rand.NewPCG(seed, index))}
	d.Cores = math.Floor(d.logUniform(1, 65))
	d.addStages(1 + d.random.IntN(6))
	if d.chance(0.5) {
		d.addRouting()
	}
	if err := d.addLoad(); err != nil {
		return nil, err
	}
	for i := range d.Stages {
		if d.chance(0.75) {
			d.Stages[i].Workers = d.limitFor(d.busy[i], d.randomLoad())
		}
	}
	f.harden(d)
	return d, nil
}

func (d *draw) addStages(count int) {
	unit := d.logUniform(0.0003, 0.03) // from far below Go's slice to above it
	waits := d.chance(0.5)
	for range count {
		stage := model.Stage{Workers: model.Unlimited, CPU: d.demand(unit * d.logUniform(0.3, 3))}
		if waits && (count == 1 || d.chance(0.6)) {
			stage.Wait = d.demand(unit * d.logUniform(0.5, 30))
		}
		d.Stages = append(d.Stages, stage)
	}
}

// addRouting sends most jobs to the next stage, some to any stage, and the rest out.
func (d *draw) addRouting() {
	count := len(d.Stages)
	for i := range count {
		row := make([]float64, count)
		if i+1 < count {
			row[i+1] = 0.4 + 0.3*d.random.Float64()
		}
		row[d.random.IntN(count)] += 0.3 * d.random.Float64()
		d.Routing = append(d.Routing, row)
	}
}

func (d *draw) addLoad() error {
	visits, err := d.Visits()
	if err != nil {
		return err
	}
	work := 0.0
	for i, stage := range d.Stages {
		work += visits[i] * stage.CPU.Mean
	}
	d.load = d.randomLoad()
	rate := d.load * d.Cores / work
	d.Stages[0].Arrivals = rate
	stretch := sharingStretch(d.Cores, d.load)
	for i, stage := range d.Stages {
		d.busy = append(d.busy, rate*visits[i]*(stage.CPU.Mean*stretch+stage.Wait.Mean))
	}
	return nil
}

func (d *draw) addDoor() {
	inFlight := 0.0
	for _, busy := range d.busy {
		inFlight += busy
	}
	d.InFlight = d.limitFor(inFlight, d.randomLoad())
	for i := range d.Stages {
		if d.chance(0.7) {
			d.Stages[i].Workers = model.Unlimited
		}
	}
}

// tieStages makes every stage as much of a bottleneck as whole workers allow.
func (d *draw) tieStages() {
	load := d.randomLoad()
	for i := range d.Stages {
		d.Stages[i].Workers = d.limitFor(d.busy[i], load)
	}
}

// resemblePool is what a pool on a small machine asks: two cores, Go's slice, open stages,
// and demands that are constant half of the time and otherwise have an SCV of up to 50.
func (d *draw) resemblePool() {
	d.Stages[0].Arrivals *= 2 / d.Cores
	d.Cores, d.Slice = 2, model.GoSlice
	for i := range d.Stages {
		stage := &d.Stages[i]
		stage.Workers, stage.CPU.SCV, stage.Wait.SCV = model.Unlimited, 0, 0
		if d.chance(0.5) {
			stage.CPU.SCV, stage.Wait.SCV = d.logUniform(0.1, 50), d.logUniform(0.1, 50)
		}
	}
}

func (d *draw) limitFor(busy, load float64) int {
	limit := math.Ceil(busy / load)
	d.load = max(d.load, busy/limit)
	return int(limit)
}

func (d *draw) randomLoad() float64 { return 0.3 + 0.6*d.random.Float64() }

func (d *draw) demand(mean float64) model.Demand {
	return model.Demand{Mean: mean, SCV: d.logUniform(0.25, 10)}
}

func (d *draw) chance(probability float64) bool { return d.random.Float64() < probability }

func (d *draw) logUniform(low, high float64) float64 {
	return low * math.Pow(high/low, d.random.Float64())
}

// sharingStretch is the response time of an M/M/c queue over its service time.
func sharingStretch(cores, load float64) float64 {
	busy := distuv.Poisson{Lambda: cores * load}
	allBusy := busy.Prob(cores) / (1 - load)
	return 1 + allBusy/(busy.CDF(cores-1)+allBusy)/(cores*(1-load))
}
