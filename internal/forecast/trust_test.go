package forecast_test

import (
	"math"
	"testing"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/forecast"
	"github.com/tandem-pool/tandem/model"
)

// server has one core, no stages, and jobs of the given CPU and wait.
func server(cpu, wait float64) forecast.Pool {
	return forecast.Pool{Sizing: forecast.FollowsLoad, Estimates: estimator.Estimates{
		Known: true, Burstiness: 1, CPU: estimator.CPU{Cores: 1, Share: 1},
		JobCPU: model.Demand{Mean: cpu}, JobWait: model.Demand{Mean: wait},
	}}
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s is %.4g, want %.4g", what, got, want)
	}
}

func TestAnAnchoredPredictionAgreesWithWhatWasMeasured(t *testing.T) {
	measured := forecast.Measurement{Jobs: 50_000, Rate: 100, Mean: 8 * ms, P99: 40 * ms}
	anchored := server(4*ms, 0).AnchoredTo(measured)
	now := must(anchored.Predict(measured.Rate))
	wantNear(t, "the mean", now.Mean(), measured.Mean, 0.01)
	wantNear(t, "the p99", now.Quantile(0.99), measured.P99, 0.01)

	rate := must(anchored.ForGoal(60 * ms)).Rate
	wantNear(t, "the p99 at the goal's rate", must(anchored.Predict(rate)).Quantile(0.99), 60*ms, 0.02)
}

func TestAnIdlePoolIsNeverPredictedSlowerThanAnOverloadedOneWas(t *testing.T) {
	measured := forecast.Measurement{Jobs: 1000, Rate: 250, Mean: 3 * ms, P99: 3.5 * ms}
	idle := must(server(4*ms, 0).AnchoredTo(measured).Predict(0))
	wantNear(t, "the idle p99", idle.Quantile(0.99), measured.P99, 0.001)
}

func TestARangeWidensWithTheLoadAndOpensAtCapacity(t *testing.T) {
	p, narrowest := server(4*ms, 0), 1.0
	for _, rate := range []float64{0, 150, 200} {
		lower, upper := must(p.Predict(rate)).Range(0.99)
		if lower >= 1 || upper/lower <= narrowest || upper/lower > 2 {
			t.Errorf("at %v jobs/s the range is from %.2f to %.2f", rate, lower, upper)
		}
		narrowest = upper / lower
	}
	if _, upper := must(p.Predict(245)).Range(0.99); upper != 0 {
		t.Errorf("just below capacity the range ends at %.2f", upper)
	}
}

func TestAMutexIsFoundFromItsWaitAtALightLoad(t *testing.T) {
	// A lock that is held for 4 ms has a mean wait of 1 ms at a third of its capacity, and 8 ms at 80%.
	p := server(0.1*ms, 5*ms).WithMutex(1*ms, 250.0/3)
	capacity, _ := p.Capacity()
	wantNear(t, "the capacity", capacity, 250, 0.001)
	wantNear(t, "the mean at 80%", must(p.Predict(200)).Mean(), 12.1*ms, 0.01)

	others, _ := server(0.1*ms, 5*ms).WithMutex(50*ms, 250.0/3).Capacity()
	wantNear(t, "the capacity beside others' waits", others, 10_000, 0.01)
}

func TestAMutexThatWasFoundAtAnotherLoadStillBoundsTheCapacity(t *testing.T) {
	// The same lock has a mean wait of 8 ms at 200 jobs a second, and 0.5 ms at the present 50.
	p := server(0.1*ms, 4.5*ms)
	p.Throughput = 50
	p = p.WithMutex(8*ms, 200)
	capacity, _ := p.Capacity()
	wantNear(t, "the capacity", capacity, 250, 0.001)
	wantNear(t, "the mean at 80%", must(p.Predict(200)).Mean(), 12.1*ms, 0.01)
}

func TestARangeWidensWithTheDistanceFromTheMeasuredLoad(t *testing.T) {
	width := func(measuredRate float64) float64 {
		p := server(4*ms, 0).AnchoredTo(forecast.Measurement{Jobs: 1000, Rate: measuredRate, Mean: 8 * ms, P99: 40 * ms})
		lower, upper := must(p.Predict(180)).Range(0)
		return upper / lower
	}
	if near, far := width(180), width(60); far < 1.3*near {
		t.Errorf("the ends of the range differ %.2f times when measured at this load, and %.2f times when at a third of it", near, far)
	}
}
