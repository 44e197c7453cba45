package schedule

import (
	"strings"
	"testing"
	"time"
)

// queueOf has a job for each letter, arriving 10 ms apart. Capitals have no budget.
func queueOf(c Conditions, names string) (*rig, []*job) {
	r, jobs := newRig(), []*job(nil)
	for i, name := range names {
		var w Waiter
		if r.now = time.Duration(i) * 10 * ms; name >= 'a' {
			w.Budget = 100 * ms
		}
		jobs = append(jobs, r.arrive(string(name), Identity{}, w))
		jobs[0].queue.lane.Overloaded = c.Overloaded
	}
	r.Door.Conditions, jobs[0].queue.lane.Conditions = c, c
	return r, jobs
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
		r, _ := queueOf(Conditions{Overloaded: c.overloaded}, c.names)
		r.now = c.now
		if got := strings.Join(r.serve(len(c.names)), ""); got != c.want {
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
		"a burst is absorbed":         {Conditions{1000, true}, 60 * ms, Waiting, Waiting},
		"but not for the whole time":  {Conditions{1000, true}, 80 * ms, Waiting, Deadline},
		"a standing queue is cut":     {Conditions{100, true}, 600 * ms, Standing, Standing},
		"unless it is catching up":    {Conditions{100, false}, 600 * ms, Waiting, Waiting},
		"and does so in the end":      {Conditions{100, false}, time.Minute, Standing, Standing},
		"a hopeless newcomer goes":    {Conditions{10, false}, 30 * ms, Deadline, Waiting},
		"an unknown rate is no proof": {Conditions{0, false}, 30 * ms, Waiting, Waiting},
	} {
		r, jobs := queueOf(c.Conditions, "abcX")
		r.now = c.now
		if got := r.arrive("d", Identity{}, Waiter{Budget: 100 * ms}).verdict; got != c.newcomer || r.arrive("Y", Identity{}, Waiter{}).verdict != Waiting {
			t.Errorf("%s: the newcomer's verdict is %d, want %d", name, got, c.newcomer)
		}
		if r.Tick(c.now); jobs[0].verdict != c.longest {
			t.Errorf("%s: the oldest's verdict is %d, want %d", name, jobs[0].verdict, c.longest)
		}
		if r.Tick(time.Hour); strings.Join(r.serve(5), "") != "XY" {
			t.Errorf("%s: only the jobs with no budget should outlast an hour", name)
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
		var w Waiter
		if patience := w.SetBudget(c.deadline, c.maxWait, c.service); w.Budget != c.budget || patience != c.patience {
			t.Errorf("%+v: budget %d, patience %d", c, w.Budget, patience)
		}
	}
}

func TestOnlyTheClassThatFallsBehindIsRefused(t *testing.T) {
	r := newRig()
	r.Door.Conditions = Conditions{Rate: 1000, Overloaded: true}
	for ; r.now < 3*time.Second; r.now += 4 * ms {
		r.arrive("modest", Identity{Class: "modest"}, Waiter{Budget: 150 * ms})
		for range 8 {
			r.arrive("greedy", Identity{Class: "greedy"}, Waiter{Budget: 150 * ms})
		}
		r.serve(4)
		r.Tick(r.now)
	}
	if modest, greedy := r.Class("modest").Refused, r.Class("greedy").Refused; modest.Total() > 0 || greedy[Standing] < 2000 {
		t.Errorf("refused %v of the modest and %v of the greedy", modest, greedy)
	}
}

func TestABurstIsForgottenOnceTheDoorHasCaughtUp(t *testing.T) {
	r := newRig()
	burst := func(jobs int) {
		r.arrive("other", Identity{Class: "other"}, Waiter{Budget: 150 * ms})
		for range jobs {
			r.arrive("bursty", Identity{Class: "bursty"}, Waiter{Budget: 150 * ms})
		}
		for end := r.now + 200*ms; r.now < end; r.now += 4 * ms {
			r.Door.Conditions = Conditions{Rate: 1000, Overloaded: r.AtDoor() > 100}
			r.Tick(r.now)
			r.serve(4)
		}
	}
	burst(1000)
	before := r.Class("bursty").Refused.Total()
	if before == 0 {
		t.Fatal("a burst of a second's work was served within 150 ms")
	}
	for range 20 {
		burst(60)
	}
	if later := r.Class("bursty").Refused.Total() - before; later > 0 {
		t.Errorf("refused %d jobs of bursts that fit in their budget", later)
	}
}

func TestStageServesTheNewestOnceItsQueueStandsAndShedsNobody(t *testing.T) {
	r := newRig()
	stage := r.AddStage()
	for _, name := range []string{"old", "new"} {
		j := &job{Waiter: Waiter{Stage: stage, Arrived: r.now, Budget: 100 * ms}, rig: r, name: name}
		j.Client = j
		r.Park(&j.Waiter, Identity{})
		r.now += time.Minute
		r.Tick(r.now)
	}
	stage.Resize(2)
	if r.DispatchStage(stage); len(r.answered) != 2 || r.answered[0].name != "new" || r.answered[1].verdict != Granted {
		t.Errorf("answered %+v", r.answered)
	}
}
