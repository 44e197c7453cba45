// Package poolprom exports the state of pools as Prometheus metrics.
//
// The collector takes a [pool.Snapshot] at each scrape, so it adds nothing to the cost
// of a job. Every metric has a pool label, and those of a stage a stage label too.
// An estimate or prediction that the pool cannot make yet is absent, not zero.
// The file docs/metrics.md in the repository lists them all.
package poolprom

import (
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tandem-pool/tandem/pool"
)

// NewCollector returns a collector of the pools' metrics. One registry can hold several
// such collectors, as long as no two pools have the same name.
//
// It panics if a pool is nil or if two of the pools have the same name.
func NewCollector(pools ...*pool.Pool) prometheus.Collector {
	all := make(collectors, len(pools))
	for i, p := range pools {
		if p == nil {
			panic(fmt.Sprintf("poolprom.NewCollector: pools[%d] is nil", i))
		}
		if all[p.Name()] != nil {
			panic(fmt.Sprintf("poolprom.NewCollector: two pools are named %q", p.Name()))
		}
		all[p.Name()] = newPoolCollector(p.Name(), p.Snapshot)
	}
	return all
}

// collectors holds the collector of each pool, by its name.
type collectors map[string]*poolCollector

func (all collectors) Describe(ch chan<- *prometheus.Desc) {
	for _, c := range all {
		c.Describe(ch)
	}
}

func (all collectors) Collect(ch chan<- prometheus.Metric) {
	for _, c := range all {
		c.Collect(ch)
	}
}

// A poolCollector collects one pool. The pool's name is a constant label: that is how a
// registry tells collectors apart, and how it notices a name that is registered twice.
type poolCollector struct {
	snapshot func() pool.Snapshot
	descs    map[*metric]*prometheus.Desc
}

func newPoolCollector(name string, snapshot func() pool.Snapshot) *poolCollector {
	c := &poolCollector{snapshot: snapshot, descs: make(map[*metric]*prometheus.Desc, len(catalog))}
	for _, m := range catalog {
		c.descs[m] = prometheus.NewDesc(m.name, m.help, m.labels, prometheus.Labels{"pool": name})
	}
	return c
}

func (c *poolCollector) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		ch <- desc
	}
}

func (c *poolCollector) Collect(ch chan<- prometheus.Metric) {
	s := c.snapshot()
	out := scrape{descs: c.descs, ch: ch}
	out.counts(s)
	out.door(s)
	out.estimates(s)
	out.prediction(s.Predicted)
	for _, stage := range s.Stages {
		out.stage(stage, s.Bottleneck)
	}
}

// A scrape turns the parts of one snapshot into samples. Making one cannot fail,
// since a pool accepts only names that are valid as labels.
type scrape struct {
	descs map[*metric]*prometheus.Desc
	ch    chan<- prometheus.Metric
}

func (out scrape) counts(s pool.Snapshot) {
	out.counter(jobs, s.Jobs.Succeeded, "succeeded")
	out.counter(jobs, s.Jobs.Failed, "failed")
	out.counter(jobs, s.Jobs.Canceled, "canceled")
	out.counter(jobs, s.Jobs.Panicked, "panicked")

	out.counter(refusals, s.Refusals.Deadline, "deadline")
	out.counter(refusals, s.Refusals.MaxWait, "max_wait")
	out.counter(refusals, s.Refusals.StandingQueue, "standing_queue")
	out.counter(refusals, s.Refusals.QueueFull, "queue_full")
	out.counter(refusals, s.Refusals.Closed, "closed")

	out.counter(resizes, s.Resizes)
	out.counter(policyFailures, s.PolicyFailures)

	buckets := make(map[float64]uint64, len(s.Histogram.Buckets))
	for _, b := range s.Histogram.Buckets {
		buckets[b.UpperBound.Seconds()] = b.Count
	}
	out.ch <- prometheus.MustNewConstHistogram(out.descs[jobDuration], s.Histogram.Count, s.Histogram.SumSeconds, buckets)
}

func (out scrape) door(s pool.Snapshot) {
	out.gauge(observeOnly, oneIf(s.ObserveOnly))
	out.gauge(inFlight, float64(s.InFlight))
	out.gauge(queued, float64(s.Queued))
	out.gaugeIfSet(limit, float64(s.Limit))
}

func (out scrape) estimates(s pool.Snapshot) {
	out.gaugeIfSet(coresAvailable, s.Cores)
	if !s.Known {
		return
	}
	out.gauge(offered, s.Rate)
	out.gauge(coresNeeded, s.CoresNeeded)
	if s.Capacity > 0 {
		out.gauge(capacity, s.Capacity)
		out.gauge(utilization, s.Utilization)
	}
}

func (out scrape) prediction(p pool.Prediction) {
	if p == (pool.Prediction{}) {
		return
	}
	out.gauge(predictedMean, p.Mean.Seconds())
	out.gauge(predictedPercentile, p.P50.Seconds(), "50")
	out.gauge(predictedPercentile, p.P90.Seconds(), "90")
	out.gauge(predictedPercentile, p.P99.Seconds(), "99")
	out.gauge(delayProbability, p.DelayProbability)
}

func (out scrape) stage(s pool.StageSnapshot, bottleneck string) {
	out.gauge(stageWorkers, float64(s.Workers), s.Name)
	out.gauge(stageBusy, float64(s.Busy), s.Name)
	out.gauge(stageQueued, float64(s.Queued), s.Name)
	out.counter(stageVisits, s.Visits, s.Name)
	out.gaugeIfSet(stageKnee, float64(s.Knee), s.Name)
	if bottleneck != "" {
		out.gauge(stageBottleneck, oneIf(s.Name == bottleneck), s.Name)
	}
	if s.Known {
		out.gauge(stageCPU, s.CPU.Seconds(), s.Name)
		out.gauge(stageWait, s.Wait.Seconds(), s.Name)
	}
}

func (out scrape) counter(m *metric, count uint64, labels ...string) {
	out.ch <- prometheus.MustNewConstMetric(out.descs[m], prometheus.CounterValue, float64(count), labels...)
}

func (out scrape) gauge(m *metric, value float64, labels ...string) {
	out.ch <- prometheus.MustNewConstMetric(out.descs[m], prometheus.GaugeValue, value, labels...)
}

// gaugeIfSet is for the fields of a snapshot in which zero stands for "none".
func (out scrape) gaugeIfSet(m *metric, value float64, labels ...string) {
	if value > 0 {
		out.gauge(m, value, labels...)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
