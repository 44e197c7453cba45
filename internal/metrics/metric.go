// Package metrics lists the measurements in a snapshot, and their names in Prometheus and
// OpenTelemetry, so that the two exporters cannot drift apart. The door, in names
// here, is the pool's admission limit.
//
// pool/poolotel is a module of its own, and may be older than this package:
// what is exported here must stay compatible.
package metrics

import (
	"fmt"
	"slices"

	"github.com/tandem-pool/tandem/pool"
)

// A Kind says how the values of a metric combine.
type Kind int

// The kinds of metric. Prometheus calls both a Sum and a Gauge gauges.
const (
	Counter   Kind = iota // counts from pool.New
	Sum                   // goes up and down, and adds up over replicas
	Gauge                 // does not add up
	Histogram             // is not given by Read: exporters take it from the snapshot
)

// A Name is what each system calls a metric or a label.
type Name struct{ Prometheus, OTel string }

// A Metric describes one measurement. It holds no values, and belongs to no pool.
type Metric struct {
	Name
	Kind   Kind
	Unit   string // in UCUM, as OpenTelemetry has it
	Help   string
	Labels []Name // besides Pool
}

// All lists every metric.
var All []*Metric

func define(kind Kind, prometheus, otel, unit, help string, labels ...Name) *Metric {
	m := &Metric{Name{prometheus, otel}, kind, unit, help, labels}
	All = append(All, m)
	return m
}

// CheckPools returns an error if a pool is nil, or if two pools have the same name and
// so the same Pool label.
func CheckPools(pools []*pool.Pool) error {
	for i, p := range pools {
		if p == nil {
			return fmt.Errorf("pools[%d] is nil", i)
		}
		if slices.ContainsFunc(pools[:i], func(other *pool.Pool) bool { return other.Name() == p.Name() }) {
			return fmt.Errorf("two pools are named %q", p.Name())
		}
	}
	return nil
}
