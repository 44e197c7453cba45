package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

const unlimited = model.Unlimited

func constant(mean float64) model.Demand    { return model.Demand{Mean: mean} }
func exponential(mean float64) model.Demand { return model.Demand{Mean: mean, SCV: 1} }

func single(cores float64, stage model.Stage) model.Network {
	return model.Network{Cores: cores, Stages: []model.Stage{stage}}
}

// inTurn is a Distribution that gives the values one after another, and the last for ever.
func inTurn(values ...float64) Distribution {
	return func(*rand.Rand) float64 {
		v := values[0]
		if len(values) > 1 {
			values = values[1:]
		}
		return v
	}
}

func steady(t testing.TB, n model.Network, jobs int) *Result {
	t.Helper()
	r, err := Steady(n, jobs, 1)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func run(t testing.TB, c Config) *Result {
	t.Helper()
	r, err := Run(c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func near(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s = %.5g, want %.5g within %.3g%%", what, got, want, 100*tolerance)
	}
}

func TestMM1HasExponentialResponseTimes(t *testing.T) {
	r := steady(t, single(1, model.Stage{Workers: 1, Arrivals: 0.5, CPU: exponential(1)}), 100_000)
	near(t, "mean", r.Mean, 2, 0.03)
	near(t, "median", r.Quantile(0.5), 2*math.Ln2, 0.03)
	near(t, "p99", r.Quantile(0.99), 2*math.Log(100), 0.04)
	near(t, "delay probability", r.DelayProbability, 0.5, 0.02)
	near(t, "cores used", r.CoresUsed, 0.5, 0.02)
	near(t, "busy", r.Stages[0].Busy, 0.5, 0.02)
	near(t, "queued", r.Stages[0].Queued, 0.5, 0.05)
}

func TestMeanResponseOfOneStageMatchesTheClosedForms(t *testing.T) {
	const load = 0.4
	pollaczekKhinchine := func(scv float64) float64 { return 1 + load*(1+scv)/2/(1-load) }
	const sharing = 1 / (1 - load)
	for _, c := range []struct {
		name              string
		workers           int
		scv, slice, burst float64
		want              float64
	}{
		{name: "one worker, constant", workers: 1, want: pollaczekKhinchine(0)},
		{name: "one worker, gamma", workers: 1, scv: 0.25, want: pollaczekKhinchine(0.25)},
		{name: "one worker, hyperexponential", workers: 1, scv: 4, want: pollaczekKhinchine(4)},
		{name: "sharing, constant", workers: unlimited, want: sharing},
		{name: "sharing, hyperexponential", workers: unlimited, scv: 4, want: sharing},
		{name: "a long slice is first come first served", workers: unlimited, scv: 4, slice: 1e3, want: pollaczekKhinchine(4)},
		{name: "any slice shares exponential work", workers: unlimited, scv: 1, slice: 0.5, want: sharing},
		{name: "geometric batches of two", workers: 1, scv: 1, burst: 3, want: 2 * sharing},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := single(1, model.Stage{Workers: c.workers, Arrivals: load, CPU: model.Demand{Mean: 1, SCV: c.scv}})
			n.Slice, n.Burstiness = c.slice, c.burst
			near(t, "mean", steady(t, n, 60_000).Mean, c.want, 0.04)
		})
	}
}

func TestEveryKindOfLimitMakesAnMMmQueue(t *testing.T) {
	// M/M/2 with 5 jobs a second of 0.2 s each.
	const rate, want = 5, 0.2 / (1 - 0.25)
	computes := model.Stage{Workers: unlimited, Arrivals: rate, CPU: exponential(0.2)}
	waits := model.Stage{Workers: unlimited, Arrivals: rate, Wait: exponential(0.2)}
	for name, w := range map[string]World{
		"cores":      {Network: model.Network{Cores: 2, Slice: 1e3, Stages: []model.Stage{computes}}},
		"workers":    {Network: single(1, model.Stage{Workers: 2, Arrivals: rate, Wait: exponential(0.2)})},
		"door":       {Network: model.Network{Cores: 1, InFlight: 2, Stages: []model.Stage{waits}}},
		"dependency": {Network: single(1, waits), Quirks: map[int]Quirks{0: {Servers: 2}}},
	} {
		near(t, name, run(t, Config{World: w, Duration: 8000}).Mean, want, 0.03)
	}
}

// The values are from the documentation of the Ciw simulator.
func TestSharingThreeCoresHasTheOccupancyOfMM3(t *testing.T) {
	r := steady(t, single(3, model.Stage{Workers: unlimited, Arrivals: 10, CPU: exponential(1.0 / 12)}), 100_000)
	for n, want := range []float64{.432133, .360111, .150046, .041679} {
		near(t, fmt.Sprintf("P(%d jobs)", n), r.Stages[0].Occupancy[n], want, 0.03)
	}
}

func TestJobsDepartExactlyWhenTheyShould(t *testing.T) {
	one := func(cores, slice float64, workers int) model.Network {
		return model.Network{Cores: cores, Slice: slice, Stages: []model.Stage{{Workers: workers}}}
	}
	two := func(slice float64, first model.Stage) model.Network {
		return model.Network{Cores: 1, Slice: slice, Stages: []model.Stage{first, {Workers: unlimited, CPU: constant(1)}}}
	}
	quirks := func(q Quirks) map[int]Quirks { return map[int]Quirks{0: q} }
	for _, c := range []struct {
		name         string
		world        World
		changes      []Change
		arrive, want []float64
	}{
		{
			name:   "three workers share a core, as in Ciw",
			world:  World{Network: one(1, 0, 3), Quirks: quirks(Quirks{CPU: inTurn(1, 2, 3, 4)})},
			arrive: []float64{0.5, 0.5, 0.5, 1.5}, want: []float64{3.5, 6.5, 8.5, 10.5},
		},
		{
			name:   "half a core runs at half speed",
			world:  World{Network: one(0.5, 10, 3), Quirks: quirks(Quirks{CPU: inTurn(1)})},
			arrive: []float64{0, 0}, want: []float64{2, 4},
		},
		{
			name:   "one job cannot use more than one core",
			world:  World{Network: one(1.5, 0, 3), Quirks: quirks(Quirks{CPU: inTurn(3, 4)})},
			arrive: []float64{0, 0}, want: []float64{4, 5},
		},
		{
			name:   "a job keeps its core from stage to stage",
			world:  World{Network: two(10, model.Stage{Workers: unlimited, CPU: constant(1)})},
			arrive: []float64{0, 0}, want: []float64{2, 4},
		},
		{
			name:   "a slice runs on from stage to stage",
			world:  World{Network: two(1.5, model.Stage{Workers: unlimited, CPU: constant(1)})},
			arrive: []float64{0, 0}, want: []float64{3.5, 4},
		},
		{
			name:   "a wait gives up the core, and needs it back to end",
			world:  World{Network: one(1, 10, 2), Quirks: quirks(Quirks{CPU: inTurn(1, 3), Wait: inTurn(1, 0)})},
			arrive: []float64{0, 0}, want: []float64{4, 4},
		},
		{
			name:   "a burner takes its share",
			world:  World{Network: one(1, 0, 1), Burners: 1, Quirks: quirks(Quirks{CPU: inTurn(1)})},
			arrive: []float64{0}, want: []float64{2},
		},
		{
			name:   "a crowd slows a dependency",
			world:  World{Network: one(1, 0, 9), Quirks: quirks(Quirks{Wait: inTurn(1), Servers: 1, Crowding: 0.5})},
			arrive: []float64{0, 0, 0}, want: []float64{1, 2.5, 3.5},
		},
		{
			name:   "waits end in bunches",
			world:  World{Network: one(1, 0, 9), Quirks: quirks(Quirks{Wait: inTurn(1), Bunch: 2})},
			arrive: []float64{0, 0.5, 1.5}, want: []float64{2, 2, 4},
		},
		{
			name:   "a deadline cuts a hanging wait and frees the worker",
			world:  World{Network: one(1, 0, 1), Deadline: 3, Quirks: quirks(Quirks{Wait: inTurn(math.Inf(1), 1)})},
			arrive: []float64{0, 2}, want: []float64{3, 4},
		},
		{
			name:   "a deadline empties a queue but lets work finish",
			world:  World{Network: one(1, 0, 1), Deadline: 3, Quirks: quirks(Quirks{CPU: inTurn(5)})},
			arrive: []float64{0, 1}, want: []float64{5, 4},
		},
		{
			name:    "growing starts the queued jobs at once",
			world:   World{Network: one(1, 0, 1), Quirks: quirks(Quirks{Wait: inTurn(4)})},
			changes: []Change{{At: 1, Apply: func(w *World) { w.Stages[0].Workers = 3 }}},
			arrive:  []float64{0, 0, 0}, want: []float64{4, 5, 5},
		},
		{
			name:    "losing cores slows work under way",
			world:   World{Network: one(1, 0, 1), Quirks: quirks(Quirks{CPU: inTurn(2)})},
			changes: []Change{{At: 1, Apply: func(w *World) { w.Cores = 0.25 }}},
			arrive:  []float64{0}, want: []float64{5},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := run(t, Config{World: c.world, Changes: c.changes, Script: c.arrive, Duration: 20, Record: true})
			for i, want := range c.want {
				near(t, fmt.Sprintf("departure %d", i), r.Jobs[i].End, want, 1e-9)
			}
		})
	}
}

// Table I of Vlasiou, Zhang, Zwart and van der Mei, against an independent
// simulation of 10⁷ jobs with balanced means.
func TestTandemsAtLoadPointSevenMatchAnIndependentSimulation(t *testing.T) {
	for _, row := range []struct {
		mean, scv [2]float64
		workers   [2]int
		want      float64
	}{
		{[2]float64{1, 2}, [2]float64{4, 4}, [2]int{3, 7}, 10.37},
		{[2]float64{2, 1}, [2]float64{4, 10}, [2]int{6, 4}, 10.66},
		{[2]float64{10, 1}, [2]float64{4, 4}, [2]int{8, 2}, 38.45},
	} {
		n := model.Network{Cores: 1}
		for i := range 2 {
			n.Stages = append(n.Stages, model.Stage{Workers: row.workers[i], CPU: model.Demand{Mean: row.mean[i], SCV: row.scv[i]}})
		}
		r := steady(t, n.AtRate(0.7/(row.mean[0]+row.mean[1])), 300_000)
		near(t, fmt.Sprint(row), r.Mean, row.want, 0.03)
	}
}

// The example of van der Mei, Gijsen and Mohy el Dine.
func TestAnOverloadedTandemLosesThroughputAtEachNarrowStage(t *testing.T) {
	n := model.Network{Cores: 1}
	for _, mean := range []float64{1, 2, 1, 2, 4} {
		n.Stages = append(n.Stages, model.Stage{Workers: 1, CPU: exponential(mean)})
	}
	r := steady(t, n.AtRate(0.25), 40_000)
	for i, want := range []float64{2.0 / 9, 1.0 / 9, 1.0 / 9, 1.0 / 9, 1.0 / 18} {
		near(t, fmt.Sprintf("throughput of stage %d", i), r.Stages[i].Throughput, want, 0.03)
	}
}

// The open network from the manual of Octave's queueing package, at half its load.
func TestRoutingWithFeedbackMakesAJacksonNetwork(t *testing.T) {
	n := model.Network{Cores: 1, Routing: [][]float64{{0, .5, .5, 0}, {1, 0, 0, 0}, {.6, 0, 0, 0}, {1, 0, 0, 0}}}
	service := []float64{.04, .03, .06, .05}
	for _, mean := range service {
		n.Stages = append(n.Stages, model.Stage{Workers: 1, Wait: exponential(mean)})
	}
	n.Stages[3].Arrivals = 2
	r := steady(t, n, 20_000)
	for i, rate := range []float64{10, 5, 5, 2} {
		load := rate * service[i]
		near(t, fmt.Sprintf("throughput of stage %d", i), r.Stages[i].Throughput, rate, 0.03)
		near(t, fmt.Sprintf("jobs at stage %d", i), r.Stages[i].Present, load/(1-load), 0.05)
	}
}

func TestClosedCallersMatchMeanValueAnalysis(t *testing.T) {
	w := World{Network: model.Network{Cores: 1}, Callers: 5}
	for _, mean := range []float64{2, 1.2, 1.5} {
		w.Stages = append(w.Stages, model.Stage{Workers: 1, Wait: exponential(mean)})
	}
	r := run(t, Config{World: w, Duration: 60_000})
	near(t, "throughput", r.Throughput, .4366, 0.02)
	near(t, "mean", r.Mean, 11.4515, 0.02)
}
