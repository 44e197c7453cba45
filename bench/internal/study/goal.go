package study

import (
	"context"
	"runtime"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/load"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

// goalStudies are those of latency goals, and of the predictions behind them.
func goalStudies() []Study {
	return []Study{
		{"goal-overload", "p99 and goodput at twice the capacity, for goals of 1.5 to 10 times the idle p99", 8.8, Lab.goalOverload},
		{"goal-peers", "the same for failsafe-go, and for the best static queue that holds each goal", 28, Lab.goalPeers},
		{"goal-rate", "the p99 of a pool with no goal, at the rate that one watched at load 0.3 names", 10, Lab.goalRate},
		{"delay-alike", "mean response at load 0.8 against a sweep of static sizes; jobs of 50 ms", 12, Lab.delayOfAlikeJobs},
		{"delay-heavy", "the same for jobs of 1 ms, of which one in fifty takes 100 ms", 12, Lab.delayOfHeavyTailedJobs},
		{"agreement", "a snapshot's predicted and measured means at loads 0.6, 0.8 and 0.9", 8.4, Lab.agreement},
		{"predict-classes", "the mean of each of three classes, at two mixes that the pool has not met", 4, Lab.classPredictions},
	}
}

// A service is some stages that every job visits in turn.
type service struct {
	name    string
	demands []scenario.Demand
}

// The services of 2 ms of CPU a job.
var (
	oneComputing   = service{"one stage", []scenario.Demand{scenario.Visiting(2, 0)}}
	oneWaiting     = service{"one stage, waits", []scenario.Demand{scenario.Visiting(2, 10)}}
	threeComputing = service{"three stages", []scenario.Demand{scenario.Visiting(0.6, 0), scenario.Visiting(0.2, 0), scenario.Visiting(1.2, 0)}}
	threeWaiting   = service{"three stages, waits", []scenario.Demand{scenario.Visiting(0.6, 0), scenario.Visiting(0.2, 10), scenario.Visiting(1.2, 0)}}
)

// at returns the service under a steady load for some lengths.
func (v service) at(l Lab, load, lengths float64) *scenario.Scenario {
	return l.steady([]string{"a", "b", "c"}[:len(v.demands)]...).Add(l.lengths(lengths), load, v.demands)
}

// idleP99 is that of jobs that come one at a time, from when they are due.
func (v service) idleP99(l Lab) time.Duration {
	const idleLoad = 0.1
	s := v.at(l, idleLoad, 0.4)
	return l.serve(contender.WithSizes(l.service(s), contender.Sizes{}), s, s.Jobs(0)).P99
}

func (l Lab) service(s *scenario.Scenario) contender.Service {
	return contender.Service{Scenario: s, Work: s.Work(l.Speed), LimiterWindow: l.LimiterWindow}
}

// served is what became of the jobs that were due after the warm-up.
type served struct {
	load.Latency // of those that were admitted, from when they were due
	goodput      float64
	refused      int
}

// serve offers jobs with no deadline, and closes the contender. Those due before 0 warm it up.
func (l Lab) serve(c contender.Contender, s *scenario.Scenario, jobs []scenario.Job) served {
	defer c.Close()
	runtime.GC()
	origin := time.Now().Add(max(0, -jobs[0].Due))
	stop := l.Watch(origin, c)
	outcomes := load.Offer(context.Background(), origin, jobs, 0, c.Do)
	stop()
	out := served{goodput: l.usefulShare(jobs, outcomes, 0, s.Length())}
	var latencies []time.Duration
	for i, outcome := range outcomes {
		switch {
		case jobs[i].Due < 0:
		case outcome.Done:
			latencies = append(latencies, outcome.Ended-jobs[i].Due)
		default:
			out.refused++
		}
	}
	out.Latency = load.Summarise(latencies)
	return out
}

// typicalAfter is typicalJobs after a warm-up at the same load.
func typicalAfter(warmUp time.Duration, s *scenario.Scenario) []scenario.Job {
	all := s.Jobs(warmUp)
	return append(all[:len(all)-len(s.Jobs(0))], typicalJobs(*s)...)
}
