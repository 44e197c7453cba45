package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/tandem-pool/tandem/model"
)

// tableOne is Table I of Vlasiou, Zhang, Zwart and van der Mei: a tandem at load 0.7. The
// reference is from an independent simulation of 10⁷ jobs with balanced means.
var tableOne = []struct {
	mean1, mean2, scv1, scv2 float64
	workers1, workers2       int
	printed, reference       float64
}{
	{1, 2, 4, 4, 3, 7, 10.24, 10.37},
	{1, 2, 4, 10, 4, 6, 11.37, 11.08},
	{1, 2, 10, 4, 4, 6, 10.77, 10.60},
	{1, 2, 10, 10, 4, 6, 11.58, 11.25},
	{2, 1, 4, 4, 6, 4, 10.24, 10.42},
	{2, 1, 4, 10, 6, 4, 10.38, 10.66},
	{2, 1, 10, 4, 6, 4, 10.78, 10.90},
	{2, 1, 10, 10, 6, 4, 10.91, 11.14},
	{1, 10, 4, 4, 2, 8, 38.86, 38.20},
	{1, 10, 4, 10, 2, 8, 43.20, 40.95},
	{1, 10, 10, 4, 2, 8, 38.91, 38.31},
	{1, 10, 10, 10, 2, 8, 43.24, 41.10},
	{10, 1, 4, 4, 8, 2, 38.52, 38.45},
	{10, 1, 4, 10, 8, 2, 38.56, 38.69},
	{10, 1, 10, 4, 8, 2, 42.46, 41.03},
	{10, 1, 10, 10, 8, 2, 42.50, 41.29},
}

func checkTable(out io.Writer, simulator simulator) error {
	const jobs, printedTolerance, simulatedTolerance = 4e6, 0.011, 0.03
	fmt.Fprint(out, "| β | SCV | K | printed | HeavyTraffic | reference | simulator | Predict |\n|---|---|---|---|---|---|---|---|\n")
	var missed []error
	for i, row := range tableOne {
		n := model.Network{Cores: 1, Stages: []model.Stage{
			{Workers: row.workers1, CPU: model.Demand{Mean: row.mean1, SCV: row.scv1}},
			{Workers: row.workers2, CPU: model.Demand{Mean: row.mean2, SCV: row.scv2}},
		}}.AtRate(0.7 / (row.mean1 + row.mean2))
		formula, formulaErr := n.HeavyTraffic()
		predicted, predictErr := n.Predict()
		simulated, simErr := simulator.measure(n, jobs)
		if err := errors.Join(formulaErr, predictErr, simErr); err != nil {
			return err
		}
		offBy := func(mean float64) float64 { return mean/row.reference - 1 }
		fmt.Fprintf(out, "| %v, %v | %v, %v | %d, %d | %.2f | %.3f | %.2f | %+.1f%% | %+.1f%% |\n",
			row.mean1, row.mean2, row.scv1, row.scv2, row.workers1, row.workers2,
			row.printed, formula.MeanResponse, row.reference, 100*offBy(simulated.Mean), 100*offBy(predicted.Mean))
		if math.Abs(formula.MeanResponse-row.printed) > printedTolerance || math.Abs(offBy(simulated.Mean)) > simulatedTolerance {
			missed = append(missed, fmt.Errorf("row %d of Table I is off", i+1))
		}
	}
	fmt.Fprintln(out)
	return errors.Join(missed...)
}
