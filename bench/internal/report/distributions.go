package report

import (
	"slices"

	"gonum.org/v1/plot/plotter"
)

// Distributions compares contenders by one figure, over many workloads.
type Distributions struct {
	Title, Figure string
	Curves        []Curve
}

// A Curve has one contender's value on each workload.
type Curve struct {
	Label      string
	WorstFirst []float64
}

// PlotDistributions writes an SVG with a panel for each comparison.
func PlotDistributions(path string, all []Distributions) error {
	var f figure
	var labels []string // A label keeps its colour in panels that lack some of the others.
	for _, d := range all {
		p := f.panel(d.Title, "draws, worst first (%)", d.Figure)
		for _, curve := range d.Curves {
			if !slices.Contains(labels, curve.Label) {
				labels = append(labels, curve.Label)
			}
			points := make(plotter.XYs, len(curve.WorstFirst))
			for rank, value := range curve.WorstFirst {
				points[rank] = plotter.XY{X: 100 * (float64(rank) + 0.5) / float64(len(points)), Y: value}
			}
			f.line(p, curve.Label, palette[slices.Index(labels, curve.Label)%len(palette)], points)
		}
	}
	return f.save(path)
}
