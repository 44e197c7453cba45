package main

import (
	"fmt"
	"io"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// misses are relative errors, one for each network.
type misses []float64

func (m misses) quantile(q float64) float64 {
	return stat.Quantile(q, stat.Empirical, slices.Sorted(slices.Values(m)), nil)
}

// cells are the median, the error that nine in ten stay within, and the worst.
func (m misses) cells() string {
	if slices.ContainsFunc(m, math.IsNaN) {
		return "– | – | –"
	}
	return fmt.Sprintf("%.1f%% | %.1f%% | %.0f%%", 100*m.quantile(0.5), 100*m.quantile(0.9), 100*m.quantile(1))
}

type score struct{ mean, p99 misses }

func (s *score) add(predicted, simulated latency) {
	s.mean = append(s.mean, math.Abs(predicted.Mean/simulated.Mean-1))
	s.p99 = append(s.p99, math.Abs(predicted.P99/simulated.P99-1))
}

func (s score) meetsTargets() bool {
	return s.mean.quantile(0.5) <= 0.05 && s.mean.quantile(0.9) <= 0.15 &&
		s.p99.quantile(0.5) <= 0.10 && s.p99.quantile(0.9) <= 0.25
}

// jobsFor grows as the time that a queue takes to forget its past.
func jobsFor(load float64) float64 { return max(150_000, min(2_500_000, 35_000/((1-load)*(1-load)))) }

func checkFamily(out io.Writer, simulator simulator, f family, seed uint64, count int) error {
	scores := make([]score, len(methods))
	for index := range uint64(count) {
		d, err := f.network(seed, index)
		if err != nil {
			return err
		}
		simulated, err := simulator.measure(d.Network, jobsFor(d.load))
		if err != nil {
			return err
		}
		for i, m := range methods {
			predicted, err := m.predict(d.Network)
			if err != nil {
				return fmt.Errorf("%s network %d, %s: %w", f.name, index, m.name, err)
			}
			scores[i].add(predicted, simulated)
		}
	}
	fmt.Fprintf(out, "| %d %s networks | mean: median | 9 in 10 | worst | p99: median | 9 in 10 | worst |\n|---|---|---|---|---|---|---|\n", count, f.name)
	for i, m := range methods {
		fmt.Fprintf(out, "| %s | %s | %s |\n", m.name, scores[i].mean.cells(), scores[i].p99.cells())
	}
	fmt.Fprintln(out)
	if !scores[0].meetsTargets() {
		return fmt.Errorf("%s misses its targets on the %s networks", methods[0].name, f.name)
	}
	return nil
}
