package family

import (
	"math"
	"testing"
	"testing/synctest"
	"time"
)

func inBubble(t *testing.T, w Workload, contender string) (outcome Outcome) {
	t.Helper()
	synctest.Test(t, func(*testing.T) { outcome = Run(w, Contender{Name: contender}, nil) })
	return outcome
}

func TestASeedFixesAWorkload(t *testing.T) {
	for _, f := range All() {
		first, again, next := f.Draw(7).String(), f.Draw(7).String(), f.Draw(8).String()
		if first != again || first == next {
			t.Errorf("%s: seed 7 gives %q and then %q, and seed 8 %q", f.Name, first, again, next)
		}
	}
}

func TestEveryShapeKeepsItsMean(t *testing.T) {
	for _, shape := range []shape{constant, exponential, lognormal, bimodal} {
		const items = 50_000
		c := calls{seed: 1, mean: time.Second, shape: shape, badShare: 0.2, badRun: 5}
		var seconds float64
		for item := range items {
			seconds += c.time(item).Seconds()
		}
		goodShare := float64(goodRows(items, c.bad)) / items
		if math.Abs(seconds/items-1) > 0.03 || math.Abs(goodShare-0.8) > 0.02 {
			t.Errorf("%s: the mean is %.3f s, and %.3f of the rows are good", shape, seconds/items, goodShare)
		}
	}
}

func TestAnInformedBatchRunsAtCapacityAndNoLimitLosesItems(t *testing.T) {
	for _, kind := range []kind{timesOut, quota, refuses} {
		s := service{calls: calls{mean: time.Second, shape: constant, badRun: 1}, kind: kind, servers: 10, timeout: 8 * time.Second}
		w := &onePool{services: []service{s}, drive: batch, jobs: 600, length: time.Minute, scale: 1}
		informed := inBubble(t, w, Informed)
		if informed.Good != 600 || math.Abs(informed.Seconds-60) > 1.5 {
			t.Errorf("it %s: the informed pool does %v items in %v s, want 600 in 60", kind, informed.Good, informed.Seconds)
		}
		if score := w.Score(inBubble(t, w, NoLimit), informed); score[Goodput.Name] > 0.2 {
			t.Errorf("it %s: no limit scores %v", kind, score)
		}
	}
}

func TestDownloadsShareALinkEvenly(t *testing.T) {
	s := service{calls: calls{mean: time.Second, shape: constant, badRun: 1}, kind: timesOut, servers: 2, timeout: time.Minute}
	w := &backlog{service: s, items: 160, bad: s.bad, open: func(Contender) (step, harmed) {
		l := newLink(s)
		return l.call, l
	}}
	guess := inBubble(t, w, Guess16)
	if guess.Good != 160 || math.Abs(guess.Seconds-80) > 0.1 || math.Abs(guess.Figures[Crowding.Name]-8) > 0.1 {
		t.Errorf("16 at once: %+v, want all 160 in 80 s with 8 calls a server", guess)
	}
	if all := inBubble(t, w, NoLimit); all.Good != 0 {
		t.Errorf("%v of 160 downloads at once end within the time-out", all.Good)
	}
}
