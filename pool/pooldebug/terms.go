package pooldebug

import "fmt"

// meanings are the tooltips of the page, by the words that they explain.
var meanings = map[string]string{
	// The tiles.
	"Offered":            "Jobs that arrive each second, refused ones included. A job is one piece of work, such as a request.",
	"Finished":           "Jobs that end each second, with a result or an error.",
	"Refused":            "Jobs that the pool turns away with ErrOverloaded, before any of their work has run.",
	"Capacity":           "The most jobs a second that the pool can keep finishing, with the present mix of jobs. It is an estimate.",
	"Cores needed":       "The CPU cores that the offered jobs would keep busy, of those that the pool can use. Background jobs are left out.",
	"Latency p50":        "Half of the jobs of the last five seconds took no longer than this. Background jobs count too.",
	"Latency p99":        "99% of the jobs of the last five seconds took no longer than this. Background jobs count too.",
	"Goal for p99":       "The pool's LatencyGoal: the time within which 99% of the jobs that it applies to should end.",
	"Held to the goal":   "The offered jobs that the goal applies to. Background and asynchronous jobs are not among them.",
	"Rate for the goal":  "The most of those jobs a second at which the goal is predicted to be met with no refusals.",
	"Cores for the goal": "The cores on which those jobs would meet the goal, of those that the pool can use.",
	"Outlook":            "The jobs held to the goal, as a share of the rate for the goal, and what limits that rate.",

	// The stages.
	"Stages":          "A stage is one kind of work, with a limit on how much of it runs at once. That limit is its size.",
	"admission limit": "How many jobs the pool lets run at once, over all its stages. Others queue or are refused.",
	"in flight":       "Jobs that were admitted and have not ended, of the most that may be. ∞ is no limit.",
	"queued":          "Jobs or calls that are waiting for their turn here.",
	"busy":            "Workers in use, of the stage's size. A worker is the right to run in the stage, not a goroutine.",
	"CPU":             "Mean CPU time: of one visit in a stage's row, and of a whole job in a class's row.",
	"wait":            "Mean time spent blocked while running, as on a database. Time in a queue is left out.",
	"visits/job":      "How many times a job runs in this stage, on average. Each run is a visit.",
	"errors":          "The share of recent visits that failed.",
	"retries":         "Runs that RetryLater asked for, since the start.",
	"bottleneck":      "The stage that fills first as load grows or, if the CPU fills first, the one that uses most of it.",
	"max":             "The most workers that your own code allows this stage.",
	"knee":            "The number of calls at once beyond which the dependency finishes no more, and each call only takes longer.",
	"Held back":       "Destinations, such as hosts, at which calls are waiting. Each has a limit of its own. Eight are listed at most.",

	// What keeps a limit from rising, after "held by". See formatConstraint.
	"the CPU":           "The cores are busy, so more at once would finish no more.",
	"a full dependency": "More calls at once would only queue at what this stage calls, such as a database.",
	"pushback":          "A dependency answers \"not now\", such as HTTP 429, to more calls at once.",
	"a rate limit":      "A dependency rejects more calls a second, or the stage is at the Rate that you gave it.",
	"memory":            "No more jobs fit in the process's memory.",
	"open files":        "No more jobs fit in the process's limit on file descriptors.",
	"threads":           "No more jobs fit in the process's limit on threads.",

	// The classes.
	"Classes":       "A class is a kind of job that is measured and refused apart from others, such as one HTTP route.",
	"offered":       "Jobs of this class that arrive each second, refused ones included. It follows a change sooner than the pool's Offered does.",
	"finished":      "Jobs of this class that end each second.",
	"refused":       "The share of this class's jobs that the pool is turning away now.",
	"predicted p99": "The p99 that the pool's model expects for this class at the present load.",

	// Why a job was refused. See listRefusals.
	"deadline":       "Its turn would have come too late for its context's deadline.",
	"maximum wait":   "It would have queued for longer than MaxWait.",
	"standing queue": "The queue had lasted too long to be a burst and was not emptying, so the pool kept it short.",
	"latency goal":   "Its wait would have put the p99 over the LatencyGoal.",
	"queue full":     "QueueLimit jobs were already waiting.",
	"closed":         "It came after Close.",

	// The charts.
	"Load":    "The jobs that arrived and that ended each second. The gap between them queued or was refused.",
	"Sizes":   "The admission limit and each stage's workers, on a scale that multiplies at each line.",
	"Latency": "The time from a job's arrival to its end. Half of the jobs stay within p50, and 99% within p99.",
	"Latency against load": "The latency predicted at each rate of arrivals. The shaded bands allow for the usual error of a prediction. " +
		"Right of the highest rate kept up, a limit that the pool has never met may come first.",
	"What if":                    "Asks the pool's model. The pool itself does not change.",
	"Predicted against measured": "The model's latency at the present load beside the last five seconds', to show how far to trust it.",
	"mean":                       "The average time from a job's arrival to its end.",
	"p50":                        "The time that half of the jobs stay within.",
	"p90":                        "The time that 90% of the jobs stay within.",
	"p99":                        "The time that 99% of the jobs stay within.",

	// The totals.
	"Recent resizes": "Each change to the admission limit or to a stage's workers, with the reason at that time.",
	"succeeded":      "Jobs that returned no error.",
	"failed":         "Jobs that returned an error.",
	"canceled":       "Jobs that ended with their context's error, queued or running.",
	"panicked":       "Jobs whose function panicked.",
}

// meaningOf fails for a term with no tooltip, so that no test passes with one on the page.
func meaningOf(term string) (string, error) {
	meaning, found := meanings[term]
	if !found {
		return "", fmt.Errorf("the term %q has no tooltip", term)
	}
	return meaning, nil
}
