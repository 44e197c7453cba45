package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// A fleet is replicas whose calls wait in one queue, first come, first served.
type fleet struct {
	replicas []driver
	free     []time.Duration // when each of the dependency's servers is next free
	chance   *rand.Rand
	calls    int
	took     time.Duration // by those calls together
}

// newFleet may be given no replicas, by a test that makes the calls itself.
func newFleet(replicas, servers int, seed uint64) *fleet {
	return &fleet{replicas: make([]driver, replicas), free: make([]time.Duration, servers), chance: rand.New(rand.NewPCG(seed, 0))}
}

func (f *fleet) serve(now time.Duration, _ int) (time.Duration, Outcome) {
	first := 0
	for i, free := range f.free {
		if free < f.free[first] {
			first = i
		}
	}
	work := time.Duration(float64(callTime) * (0.8 + 0.4*f.chance.Float64()))
	f.free[first] = max(f.free[first], now) + work
	took := f.free[first] - now
	f.calls++
	f.took += took
	return took, Succeeded
}

// run offers each replica Poisson arrivals, which together are load times the dependency's capacity.
func (f *fleet) run(length time.Duration, load float64) {
	perMillisecond := load * float64(len(f.free)) / float64(len(f.replicas)) / float64(callTime.Milliseconds())
	for range length.Milliseconds() {
		for i := range f.replicas {
			gap := time.Hour
			if f.chance.Float64() < perMillisecond {
				gap = time.Millisecond
			}
			f.replicas[i].run(time.Millisecond, gap, f.serve)
		}
	}
}

func TestReplicasThatStartIntoAnOverloadSettleNearTheKnee(t *testing.T) {
	const runs, replicas, servers, load, half = 10, 12, 36, 1.9, 250 * callTime
	var calls int
	var took time.Duration
	for seed := range uint64(runs) {
		f := newFleet(replicas, servers, seed)
		f.run(half, load)
		f.calls, f.took = 0, 0
		f.run(half, load)
		calls, took = calls+f.calls, took+f.took
	}
	if mean := took / time.Duration(calls); mean > callTime*3/2 {
		t.Errorf("calls took %v, want at most 1.5 times %v", mean, callTime)
	}
	if capacity := int(runs * servers * half / callTime); calls < capacity*9/10 {
		t.Errorf("%d of %d calls were served", calls, capacity)
	}
}

// restartInTurn replaces each replica by a new one, at even steps over a length of time.
func (f *fleet) restartInTurn(length time.Duration, load float64) {
	for i := range f.replicas {
		f.replicas[i] = driver{now: f.replicas[i].now}
		f.run(length/time.Duration(len(f.replicas)), load)
	}
}

func TestReplicasThatAreRestartedInAnOverloadMostlySettleSoonWithEvenShares(t *testing.T) {
	const runs, replicas, servers, load, length = 10, 15, 75, 1.7, 150 * callTime
	crowded, starved := 0, 0
	for seed := range uint64(runs) {
		f := newFleet(replicas, servers, seed)
		f.run(length, load)
		f.restartInTurn(length, load)
		f.run(length, load)
		f.calls, f.took = 0, 0
		for i := range f.replicas {
			f.replicas[i].served = 0
		}
		f.run(length, load)
		if f.took/time.Duration(f.calls) > callTime*3/2 {
			crowded++
		}
		for i := range f.replicas {
			if f.replicas[i].served < f.calls/replicas*2/3 {
				starved++
			}
		}
	}
	if crowded > runs/5 {
		t.Errorf("in %d of %d runs calls still took over 1.5 times %v", crowded, runs, callTime)
	}
	if starved > runs*replicas/10 {
		t.Errorf("%d of %d replicas had under two thirds of an even share", starved, runs*replicas)
	}
}
