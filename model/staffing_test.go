package model_test

import (
	"math"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

func TestStaffKeepsThroughputWithLittleQueueing(t *testing.T) {
	cpu := model.Demand{Mean: 0.001, SCV: 1}
	for _, wait := range []model.Demand{{Mean: 0.01, SCV: 1}, {Mean: 1, SCV: 1}} {
		const rate, cores = 1000, 8
		n := model.Network{Cores: cores, Stages: []model.Stage{
			{Arrivals: rate, CPU: cpu, Wait: wait, Workers: model.Staff(rate, cpu, wait, cores)},
		}}
		p, err := n.Predict()
		if err != nil || p.DelayProbability > 0.01 || float64(n.Stages[0].Workers) > 3*rate*(cpu.Mean+wait.Mean) {
			t.Errorf("%d workers for a wait of %v s: delay probability %v, error %v", n.Stages[0].Workers, wait.Mean, p.DelayProbability, err)
		}
	}
	if got := model.Staff(math.NaN(), cpu, cpu, 2); got != 1 {
		t.Errorf("nonsense gets %d workers, want 1", got)
	}
}
