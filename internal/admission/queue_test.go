package admission

import (
	"testing"
	"time"
)

const ms = time.Millisecond

// queueOf has a ticket for each letter, arriving 10 ms apart. Capitals have no budget.
func queueOf(c Conditions, names string) *Queue[rune] {
	q := &Queue[rune]{Conditions: c}
	for i, name := range names {
		t := &Ticket[rune]{Value: name, Arrived: time.Duration(i) * 10 * ms}
		if name >= 'a' {
			t.Budget = 100 * ms
		}
		q.Push(t)
	}
	return q
}

func TestOrderOfService(t *testing.T) {
	for name, c := range map[string]struct {
		overloaded  bool
		now         time.Duration
		names, want string
	}{
		"in order while catching up":       {false, 50 * ms, "abc", "abc"},
		"in order while the wait is short": {true, 5 * ms, "abc", "abc"},
		"newest first in overload":         {true, 50 * ms, "abc", "cba"},
		"no budget gets every other turn":  {true, 50 * ms, "abcXY", "cXbYa"},
	} {
		q, got := queueOf(Conditions{Overloaded: c.overloaded}, c.names), ""
		for q.Len() > 0 {
			got += string(q.Pop(c.now).Value)
		}
		if got != c.want {
			t.Errorf("%s: served %s, want %s", name, got, c.want)
		}
	}
}

func TestWhoIsTurnedAway(t *testing.T) {
	for name, c := range map[string]struct {
		Conditions
		now               time.Duration
		newcomer, longest Verdict
	}{
		"a burst is absorbed":         {Conditions{1000, true}, 60 * ms, Wait, Wait},
		"but not for the whole time":  {Conditions{1000, true}, 80 * ms, Wait, TooLate},
		"a standing queue is cut":     {Conditions{100, true}, 600 * ms, Standing, Standing},
		"unless it is catching up":    {Conditions{100, false}, 600 * ms, Wait, Wait},
		"and does so in the end":      {Conditions{100, false}, time.Minute, Standing, Standing},
		"a hopeless newcomer goes":    {Conditions{10, false}, 30 * ms, TooLate, Wait},
		"an unknown rate is no proof": {Conditions{0, false}, 30 * ms, Wait, Wait},
	} {
		q := queueOf(c.Conditions, "abcX")
		if got := q.Judge(c.now, 100*ms, 90*ms); got != c.newcomer || q.Judge(c.now, 0, 0) != Wait {
			t.Errorf("%s: the newcomer's verdict is %d, want %d", name, got, c.newcomer)
		}
		if _, got := q.Shed(c.now); got != c.longest {
			t.Errorf("%s: the oldest's verdict is %d, want %d", name, got, c.longest)
		}
		for shed, _ := q.Shed(time.Hour); shed != nil; {
			shed, _ = q.Shed(time.Hour)
		}
		if q.Len() != 1 || q.Pop(0).Value != 'X' {
			t.Errorf("%s: only the ticket with no budget should outlast an hour", name)
		}
	}
}

func TestBudgetIsTheTighterOfDeadlineAndMaximumWait(t *testing.T) {
	for _, c := range []struct{ deadline, maxWait, service, budget, patience time.Duration }{
		{0, 0, 10, 0, 0},
		{100, 0, 10, 100, 90},
		{100, 0, 500, 100, 50},
		{0, 30, 10, 30, 30},
		{100, 30, 10, 30, 30},
		{100, 95, 10, 100, 90},
	} {
		if budget, patience := Budget(c.deadline, c.maxWait, c.service); budget != c.budget || patience != c.patience {
			t.Errorf("%+v: budget %d, patience %d", c, budget, patience)
		}
	}
}
