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

func TestACallerWithNoBudgetIsPassedOverOnlyUntilItHasOutstayedThoseWhoLeft(t *testing.T) {
	r, jobs := queueOf(Conditions{}, "WWWWWXYZ")
	for _, j := range jobs[:5] {
		r.now = j.Arrived + 100*ms
		r.Withdraw(&j.Waiter, Abandoned)
	}
	r.Tick(r.now)
	served := r.serve(1)
	r.now += 200 * ms
	if got := strings.Join(append(served, r.serve(2)...), ""); got != "ZXY" {
		t.Errorf("served %s, want ZXY", got)
	}
}
