package study

import (
	"math"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/load"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

func TestTheCurveEndsAtThePapersThroughput(t *testing.T) {
	// With one worker a stage the paper has 1/18, of a capacity of 1/10.
	if got, err := Sizings()[0].Model(1, 2.4); err != nil || math.Abs(got-10.0/18) > 1e-9 {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestTypicalJobsQueueAsTheoryExpects(t *testing.T) {
	// Pollaczek–Khinchine at load 0.6, for sizes uniform from 5 to 15 ms.
	want := 10 * (1 + 0.6/(1-0.6)*(1+1.0/12)/2)
	for seed := range uint64(3) {
		s := scenario.Steady(seed, 1, "only").Add(10*time.Second, 0.6, []scenario.Demand{scenario.Visiting(10, 0)})
		if got := milliseconds(idealLatency(typicalJobs(*s), 1).Mean); math.Abs(got/want-1) > 0.05 {
			t.Errorf("seed %d: the mean is %.1f ms, want %.1f", seed, got, want)
		}
	}
}

func TestUsefulShareCountsOnlyFinishedJobsInTheWindow(t *testing.T) {
	job := scenario.Job{Visits: []scenario.Visit{{CPU: time.Second}}}
	outcomes := []load.Outcome{{Ended: time.Second, Done: true}, {Ended: 3 * time.Second, Done: true}, {Ended: 3 * time.Second}}
	lab := Lab{Setting: scenario.Setting{Cores: 2}}
	if got := lab.usefulShare([]scenario.Job{job, job, job}, outcomes, 2*time.Second, 4*time.Second); got != 0.25 {
		t.Errorf("got %v, want 0.25", got)
	}
}
