package main

import (
	"strings"
	"testing"
	"time"
)

func TestTheAuditFindsEachKindOfFault(t *testing.T) {
	// sound is a tally with one request of each outcome but failure.
	sound := func() tally {
		one := []time.Time{{}}
		return tally{Sent: 3, Ended: map[outcome][]time.Time{served: one, refused: one, timedOut: one}}
	}
	turn := func(from, to outcome) func(*record) {
		return func(run *record) {
			ended := run.tallies[0][0].Ended
			ended[to] = append(ended[to], ended[from]...)
			delete(ended, from)
		}
	}
	for _, test := range []struct {
		want  string
		spoil func(*record)
	}{
		{"4 requests were sent and 3 ended", func(run *record) { run.tallies[0][0].Sent++ }},
		{"1 requests failed", turn(timedOut, failed)},
		{"none of its 3 requests was served", turn(served, timedOut)},
		{"no request was refused", turn(refused, timedOut)},
		{"the database began 0 queries", func(run *record) { run.begun = 0 }},
		{"the database began 3 queries", func(run *record) { run.begun = 3 }},
	} {
		run := record{begun: 2}
		run.tallies[0] = []tally{sound()}
		if err := audit(run); err != nil {
			t.Fatalf("a sound run: %v", err)
		}
		test.spoil(&run)
		if err := audit(run); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}
