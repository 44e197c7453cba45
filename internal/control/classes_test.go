package control

import "testing"

func TestAFullCPUIsNotExplainedByANeedThatFits(t *testing.T) {
	for needed, want := range map[float64]string{
		2.4: "the CPU is full: the jobs offered need 2.4 cores of 1.9, and each of this class takes 16ms of CPU",
		0.6: "the CPU is full: a burst of jobs needs more than the pool's 1.9 cores, and each of this class takes 16ms of CPU",
	} {
		if got := explainFullCPU(needed, 1.9, 0.016); got != want {
			t.Errorf("for a need of %v cores, got %q, want %q", needed, got, want)
		}
	}
}
