package family

import (
	"fmt"
	"math"
	"time"
)

var unsteadyServers = Family{
	Name:       "unsteady",
	About:      "Healthy servers, one of whose routes has a latency that moves by itself",
	Reference:  NoLimit,
	Contenders: Contenders(),
	Figures:    healthyServers.Figures,
	Targets:    healthyServers.Targets,
	draw:       drawUnsteadyServer,
}

var impatientClients = Family{
	Name:       "impatient",
	About:      "The same, with clients who leave before its slowest calls end",
	Reference:  NoLimit,
	Contenders: Contenders(),
	Figures:    []Figure{Goodput, Refused, P99},
	Targets:    []Target{{Goodput, Median, 0.99}, {Goodput, Tenth, 0.95}, {Goodput, Worst, 0.8}},
	draw:       drawImpatientClients,
}

var spellsInOverload = Family{
	Name:       "spells",
	About:      "An overloaded route whose calls come in quick and slow spells",
	Reference:  Informed,
	Contenders: Contenders(),
	Figures:    overloadedServers.Figures,
	Targets:    overloadedServers.Targets,
	draw:       drawSpellsInOverload,
}

func drawUnsteadyServer(seed uint64) Workload {
	return newUnsteadyServer(seed, newRandom(seed, "unsteady"))
}

func drawImpatientClients(seed uint64) Workload {
	r := newRandom(seed, "impatient")
	w := newUnsteadyServer(seed, r)
	w.routes[0].patience = times(w.routes[0].mean, r.between(3, 12))
	return w
}

func newUnsteadyServer(seed uint64, r random) *server {
	s := service{calls: r.calls(r.duration(5*time.Millisecond, time.Second), 0.15), kind: unlimited}
	s.variation = oneOf(r, drawQuickRuns, drawSlowRuns, drawSwings, drawRamp, drawPauses)(r)
	rate := r.between(1, 30) / s.mean.Seconds()
	w := &server{seed: seed, routing: drawRouting(r), length: 300 * s.mean}
	w.routes = append(w.routes, route{service: s, rate: rate, laterRate: rate, slowdown: 1})
	w.drawOtherRoutes(r)
	return w
}

func drawSpellsInOverload(seed uint64) Workload {
	r := newRandom(seed, "spells")
	s := drawQueueingService(r)
	s.variation = oneOf(r, drawQuickRuns, drawSlowRuns, drawSwings)(r)
	return newOverloadedServer(seed, r, s)
}

// A variation scales the time of a call, whatever the load is.
type variation interface {
	fmt.Stringer
	// factor is for the item that is called so many mean call times after the start.
	factor(item int, callTimes float64) float64
}

// runs are consecutive items that are all quicker or slower than the rest, as cache hits or one
// tenant's large requests are. They keep the mean.
type runs struct {
	seed         uint64
	length       int
	share, ratio float64
}

func drawRuns(r random, ratio float64) variation {
	return runs{seed: r.Uint64(), length: r.count(2, 50), share: r.between(0.05, 0.5), ratio: ratio}
}

func drawQuickRuns(r random) variation { return drawRuns(r, 1/r.between(3, 100)) }
func drawSlowRuns(r random) variation  { return drawRuns(r, r.between(2, 10)) }

func (v runs) factor(item int, _ float64) float64 {
	mean := 1 - v.share + v.share*v.ratio
	if numbersFor(v.seed, item/v.length).Float64() < v.share {
		return v.ratio / mean
	}
	return 1 / mean
}

func (v runs) String() string {
	return fmt.Sprintf("%.0f%% take %.2g times as long as the rest, in runs of %d", 100*v.share, v.ratio, v.length)
}

// swings are a sum of waves in the logarithm of the time. Periods are in call times.
type swings struct {
	deviation       float64
	periods, phases [4]float64
}

func drawSwings(r random) variation {
	v := swings{deviation: r.between(0.15, 0.5)}
	for i := range v.periods {
		v.periods[i], v.phases[i] = r.between(15, 600), r.Float64()
	}
	return v
}

func (v swings) factor(_ int, callTimes float64) float64 {
	amplitude := v.deviation * math.Sqrt(2/float64(len(v.periods)))
	sum := 0.0
	for i, period := range v.periods {
		sum += amplitude * math.Sin(2*math.Pi*(callTimes/period+v.phases[i]))
	}
	return math.Exp(sum)
}

func (v swings) String() string {
	return fmt.Sprintf("the logarithm of their time swings with a deviation of %.2f", v.deviation)
}

// A ramp is a gradual slowdown. Its times are in call times.
type ramp struct{ from, length, ratio float64 }

func drawRamp(r random) variation {
	return ramp{from: r.between(20, 100), length: r.between(10, 150), ratio: r.between(2, 6)}
}

func (v ramp) factor(_ int, callTimes float64) float64 {
	progress := min(1, max(0, (callTimes-v.from)/v.length))
	return 1 + (v.ratio-1)*progress
}

func (v ramp) String() string {
	return fmt.Sprintf("they slow %.1f times over %.0f call times, from %.0f on", v.ratio, v.length, v.from)
}

// pauses hold up every call until they end, as a collection or a checkpoint does. Their times are in call times.
type pauses struct{ period, length float64 }

func drawPauses(r random) variation {
	return pauses{period: r.between(30, 150), length: r.between(1, 15)}
}

func (v pauses) factor(_ int, callTimes float64) float64 {
	sinceStart := math.Mod(callTimes+v.period/2, v.period)
	return 1 + max(0, v.length-sinceStart)
}

func (v pauses) String() string {
	return fmt.Sprintf("they pause for %.1f call times in every %.0f", v.length, v.period)
}
