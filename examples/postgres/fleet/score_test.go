package main

import (
	"slices"
	"testing"
	"time"
)

func TestTheBestSplitIsTheSmallestWithAboutTheHighestGoodput(t *testing.T) {
	statics := []score{{split: 8, goodput: 640}, {split: 3, goodput: 480}, {split: 5, goodput: 635}, {split: 4, goodput: 620}}
	if got := bestSplit(statics).split; got != 4 {
		t.Errorf("got %v, want 4 each", got)
	}
}

func TestEachTargetIsMissedOnItsOwn(t *testing.T) {
	best := score{goodput: 100, active: 30, leastShare: 1}
	for _, test := range []struct {
		score score
		want  []string
	}{
		{score{goodput: 93.1, active: 60, leastShare: 0.5}, nil},
		{score{goodput: 92.9, active: 60, leastShare: 0.5}, []string{"goodput"}},
		{score{goodput: 93.1, active: 60.1, leastShare: 0.5}, []string{"active"}},
		{score{goodput: 93.1, active: 60, leastShare: 0.49}, []string{"share"}},
	} {
		if got := test.score.missed(best); !slices.Equal(got, test.want) {
			t.Errorf("%+v missed %v, want %v", test.score, got, test.want)
		}
	}
}

func TestAScoreCountsEveryProcessOfAReplicaWithinTheScoredPeriod(t *testing.T) {
	run := record{from: time.Unix(10, 0), until: time.Unix(12, 0)}
	servedAt := func(seconds ...int64) tally {
		var times []time.Time
		for _, second := range seconds {
			times = append(times, time.Unix(second, 0))
		}
		return tally{Ended: map[outcome][]time.Time{served: times}}
	}
	for replica := range replicas {
		run.tallies[replica] = []tally{servedAt(9, 10), servedAt(11, 12)}
	}
	run.tallies[3] = []tally{servedAt(9), servedAt(11)}

	// Seven replicas served two requests in the two seconds, and the eighth served one.
	want := score{split: 4, goodput: 7.5, leastShare: 8.0 / 15}
	if got := scoreOf(4, run); got != want {
		t.Errorf("got %#v, want %#v", got, want)
	}
}
