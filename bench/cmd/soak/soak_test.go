package main

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/pool"
)

func TestOneRoundPasses(t *testing.T) {
	var out strings.Builder
	if err := soak(&out, 0, 1, 1); err != nil {
		t.Fatal(err)
	}
	if strings.Contains(out.String(), " 0 panics") || !strings.Contains(out.String(), "each ended once") {
		t.Errorf("the soak printed:\n%s", &out)
	}
}

func TestAuditNoticesEachBreach(t *testing.T) {
	for _, c := range []struct {
		name                string
		fault               fault
		first, second, ends int32
		refused             bool
		err                 error
		right               bool
	}{
		{name: "clean", first: 1, second: 1, ends: 1, right: true},
		{name: "cancelled between steps", fault: cancelled, first: 1, ends: 1, err: context.Canceled, right: true},
		{name: "refused", ends: 1, refused: true, err: pool.ErrOverloaded, right: true},
		{name: "lost", first: 1, second: 1},
		{name: "ended twice", first: 1, second: 1, ends: 2},
		{name: "ran twice", first: 2, ends: 1},
		{name: "skipped a step", first: 1, ends: 1},
		{name: "refused but ran", first: 1, ends: 1, refused: true, err: pool.ErrOverloaded},
		{name: "error swallowed", fault: fails, first: 1, second: 1, ends: 1},
		{name: "panic swallowed", fault: panics, first: 1, second: 1, ends: 1},
		{name: "cancelled for no reason", ends: 1, err: context.Canceled},
	} {
		j := &job{fault: c.fault, steps: 2, refused: c.refused, err: c.err}
		j.runs[0].Store(c.first)
		j.runs[1].Store(c.second)
		j.ends.Store(c.ends)
		if err := j.audit(); (err == nil) != c.right {
			t.Errorf("%s: the audit says %v", c.name, err)
		}
	}
}

func TestGrowthIsNoticedAndASpikeIsNot(t *testing.T) {
	flat := sample{heap: 8 << 20, goroutines: 20, threads: 8}
	for _, grown := range []sample{{16 << 20, 20, 8}, {8 << 20, 200, 8}, {8 << 20, 20, 20}} {
		samples := slices.Repeat([]sample{flat}, 9)
		samples[8] = grown
		if err := judgeGrowth(io.Discard, samples); err != nil {
			t.Errorf("one spike: %v", err)
		}
		samples[7] = grown
		if judgeGrowth(io.Discard, samples) == nil {
			t.Errorf("growth to %v went unnoticed", grown)
		}
	}
}
