// A run has one goroutine, so the race detector would only make these long runs slow.

//go:build !race

package sim

import (
	"fmt"
	"math"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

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
			near(t, "mean", steady(t, n, 200_000).Mean, c.want, 0.02)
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
