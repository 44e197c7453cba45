package poolprom

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"

	"github.com/tandem-pool/tandem/pool"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// warm has a different value in every field, so that a metric fed from the wrong one shows.
func warm() pool.Snapshot {
	const ms = time.Millisecond
	return pool.Snapshot{
		Known: true, Rate: 300, Cores: 2, Capacity: 400, Utilization: 0.75, CoresNeeded: 1.5,
		Bottleneck: "db", Limit: 30, InFlight: 21, Queued: 22,
		Jobs:     pool.JobCounts{Succeeded: 101, Failed: 102, Canceled: 103, Panicked: 104},
		Refusals: pool.RefusalCounts{Deadline: 201, MaxWait: 202, StandingQueue: 203, QueueFull: 204, Closed: 205},
		Resizes:  41, PolicyFailures: 42,
		Histogram: pool.Histogram{Count: 410, SumSeconds: 9, Buckets: []pool.Bucket{
			{UpperBound: 10 * ms, Count: 100}, {UpperBound: 100 * ms, Count: 400},
		}},
		Predicted: pool.Prediction{
			Latency:          pool.Latency{Mean: 20 * ms, P50: 15 * ms, P90: 40 * ms, P99: 80 * ms},
			DelayProbability: 0.125,
		},
		Stages: []pool.StageSnapshot{
			{Name: "db", Workers: 12, Busy: 11, Queued: 7, Known: true, CPU: ms, Wait: 25 * ms, Visits: 500, Knee: 9},
			{Name: "new", Workers: 4},
		},
	}
}

func collectorOf(s pool.Snapshot) prometheus.Collector {
	return newPoolCollector("api", func() pool.Snapshot { return s })
}

func newPool(t *testing.T, name string) *pool.Pool {
	p := pool.New(name)
	t.Cleanup(p.Close)
	return p
}

func TestEveryFieldReachesItsMetric(t *testing.T) {
	want, err := os.Open("testdata/warm.prom")
	if err != nil {
		t.Fatal(err)
	}
	defer want.Close()
	if err := testutil.CollectAndCompare(collectorOf(warm()), want); err != nil {
		t.Error(err)
	}
}

func TestNamesFollowTheConventions(t *testing.T) {
	problems, err := testutil.CollectAndLint(collectorOf(warm()))
	if err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
}

// The snapshot's counts are structs, so a new field would not break the build here.
func TestEveryOutcomeAndReasonHasASeries(t *testing.T) {
	for m, counts := range map[*metric]reflect.Type{jobs: reflect.TypeFor[pool.JobCounts](), refusals: reflect.TypeFor[pool.RefusalCounts]()} {
		if got := testutil.CollectAndCount(collectorOf(warm()), m.name); got != counts.NumField() {
			t.Errorf("%s has %d series, but %v has %d fields", m.name, got, counts, counts.NumField())
		}
	}
}

func TestWhatIsUnknownIsAbsent(t *testing.T) {
	cold := newPool(t, "cold")
	cold.Stage("db")
	overloaded := warm()
	overloaded.Predicted = pool.Prediction{}
	predictions := []*metric{predictedMean, predictedPercentile, delayProbability}
	estimates := []*metric{capacity, utilization, coresNeeded, stageCPU, stageWait, stageBottleneck}

	for _, test := range []struct {
		name            string
		collector       prometheus.Collector
		absent, present []*metric
	}{
		{"cold", NewCollector(cold), slices.Concat(predictions, estimates), []*metric{jobs, refusals, jobDuration, stageBusy}},
		{"overloaded", collectorOf(overloaded), predictions, estimates},
	} {
		for _, m := range slices.Concat(test.absent, test.present) {
			series := testutil.CollectAndCount(test.collector, m.name)
			if want := slices.Contains(test.present, m); (series > 0) != want {
				t.Errorf("%s pool: %s has %d series, want present = %v", test.name, m.name, series, want)
			}
		}
	}
}

func TestScrapesCountEveryJobOfARunningPool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(t, "api")
		registry := prometheus.NewPedanticRegistry()
		registry.MustRegister(NewCollector(p))

		var running sync.WaitGroup
		for i := range 20 {
			running.Go(func() {
				_ = p.Stage(fmt.Sprint("stage", i%4)).Do(t.Context(), func(context.Context) error {
					if _, err := registry.Gather(); err != nil {
						t.Error(err)
					}
					time.Sleep(time.Millisecond)
					if i < 5 {
						return errors.New("no such row")
					}
					return nil
				})
			})
		}
		running.Wait()

		want := "# HELP tandem_jobs_total " + jobs.help + `
			# TYPE tandem_jobs_total counter
			tandem_jobs_total{outcome="canceled",pool="api"} 0
			tandem_jobs_total{outcome="failed",pool="api"} 5
			tandem_jobs_total{outcome="panicked",pool="api"} 0
			tandem_jobs_total{outcome="succeeded",pool="api"} 15
		`
		if err := testutil.GatherAndCompare(registry, strings.NewReader(want), jobs.name); err != nil {
			t.Error(err)
		}
	})
}

func TestPoolsShareARegistryUnlessTheyShareAName(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(NewCollector(newPool(t, "a"), newPool(t, "b")))
	registry.MustRegister(NewCollector(newPool(t, "\"quoted\"\\\n<b>é")))
	registry.MustRegister(NewCollector())
	if series, err := testutil.GatherAndCount(registry, inFlight.name); series != 3 || err != nil {
		t.Errorf("got %d series and error %v, want one for each of 3 pools", series, err)
	}
	if err := registry.Register(NewCollector(newPool(t, "a"))); err == nil {
		t.Error("a second pool named a was registered")
	}
}

func TestNewCollectorPanicsWithTheCause(t *testing.T) {
	for want, pools := range map[string][]*pool.Pool{
		"pools[1] is nil":         {newPool(t, "a"), nil},
		`two pools are named "a"`: {newPool(t, "a"), newPool(t, "a")},
	} {
		t.Run(want, func(t *testing.T) {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("panic = %s", got)
				}
			}()
			NewCollector(pools...)
		})
	}
}

func TestTheManualListsExactlyTheMetrics(t *testing.T) {
	manual, err := os.ReadFile("../../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	var documented, defined []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(tandem_\\w+)`").FindAllSubmatch(manual, -1) {
		documented = append(documented, string(row[1]))
	}
	for _, m := range catalog {
		defined = append(defined, m.name)
	}
	slices.Sort(documented)
	slices.Sort(defined)
	if !slices.Equal(documented, defined) {
		t.Errorf("docs/metrics.md lists\n%v\nbut the metrics are\n%v", documented, defined)
	}
}
