package schedule

import (
	"strings"
	"testing"
)

func TestTheNewestGoFirstWhileCallersHangUp(t *testing.T) {
	for name, c := range map[string]struct {
		hangUps     int
		class       string
		names, want string
	}{
		"two may be chance":          {2, "", "abc", "abc"},
		"more are not":               {5, "", "abc", "cba"},
		"with no budget too":         {5, "", "XYZ", "ZYX"},
		"another class is unchanged": {5, "reports", "abc", "abc"},
	} {
		r, _ := queueOf(Conditions{}, c.names)
		for range c.hangUps {
			r.NoteHangUp(Identity{Class: c.class})
		}
		r.Tick(r.now)
		if got := strings.Join(r.serve(len(c.names)), ""); got != c.want {
			t.Errorf("%s: served %s, want %s", name, got, c.want)
		}
	}
}

func TestTheOldestCallerWithNoBudgetStillGetsATurn(t *testing.T) {
	r, _ := queueOf(Conditions{}, "A"+strings.Repeat("Z", 2*oldestEvery))
	for range 5 {
		r.NoteHangUp(Identity{})
	}
	r.Tick(r.now)
	if served := tally(r.serve(oldestEvery)); served["A"] != 1 {
		t.Errorf("served %v, want A among them", served)
	}
}
