package draws

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/tandem-pool/tandem/bench/internal/family"
	"github.com/tandem-pool/tandem/bench/internal/report"
)

// A table has the scores of some contenders on the same draws of one family.
type table struct {
	family     family.Family
	contenders []string
	draws      map[string][]Draw
}

// markdown reports the distribution of every figure, tandem's targets, and so many of its worst draws.
func (t table) markdown(worst int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "## %s\n\n%s. Median / worse tenth / worst of %d draws; × is a multiple of %s.\n\n",
		t.family.Name, t.family.About, len(t.draws[t.contenders[0]]), t.family.Reference)
	grid := [][]string{{"contender"}}
	for _, figure := range t.family.Figures {
		grid[0] = append(grid[0], figure.Name)
	}
	for _, contender := range t.contenders {
		row := []string{contender}
		for _, figure := range t.family.Figures {
			row = append(row, spread(t.draws[contender], figure))
		}
		grid = append(grid, row)
	}
	text.WriteString(report.FormatGrid(grid))

	ours := t.draws[family.Tandem]
	if ours == nil {
		return text.String()
	}
	text.WriteString("\nTargets:\n")
	for _, target := range t.family.Targets {
		fmt.Fprintf(&text, "- %s\n", verdict(ours, target))
	}
	if worst > 0 {
		text.WriteString("\nThe worst draws:\n")
	}
	for _, draw := range worstFirst(ours, t.family.Figures[0])[:min(worst, len(ours))] {
		fmt.Fprintf(&text, "- `%s:%d` (%s). %v\n", t.family.Name, draw.Seed, figures(t.family, draw.Score), t.family.Draw(draw.Seed))
	}
	return text.String()
}

func spread(draws []Draw, figure family.Figure) string {
	median := quantile(draws, figure, family.Median)
	if math.IsNaN(median) {
		return ""
	}
	return fmt.Sprintf("%.3g / %.3g / %.3g", median, quantile(draws, figure, family.Tenth), quantile(draws, figure, family.Worst))
}

func verdict(draws []Draw, t family.Target) string {
	value, met := meets(draws, t)
	word := "met"
	if !met {
		word = "MISSED"
	}
	beyond := 0
	ranked := worstFirst(draws, t.Figure)
	for beyond < len(ranked) && t.Figure.Worse(ranked[beyond].Score[t.Figure.Name], t.Bound) {
		beyond++
	}
	return fmt.Sprintf("%s: %s no worse than %v in %.0f%% of the draws. It is %.3g, and %d of %d are worse.",
		word, t.Figure.Name, t.Bound, 100*(1-t.Share), value, beyond, len(ranked))
}

// figures lists a score. One with a single figure to rank by has the causes beside it.
func figures(f family.Family, score family.Score) string {
	var names, parts []string
	for _, figure := range f.Figures {
		names = append(names, figure.Name)
	}
	if len(names) == 1 {
		names = slices.Sorted(maps.Keys(score))
	}
	for _, name := range names {
		if value, has := score[name]; has {
			parts = append(parts, fmt.Sprintf("%s %.3g", name, value))
		}
	}
	return strings.Join(parts, ", ")
}

// distributions has a curve of the ranking figure for each contender.
func (t table) distributions() report.Distributions {
	figure := t.family.Figures[0]
	d := report.Distributions{Title: t.family.About, Figure: figure.Name}
	for _, contender := range t.contenders {
		curve := report.Curve{Label: contender}
		for _, draw := range worstFirst(t.draws[contender], figure) {
			// One draw far off the scale would flatten all the rest.
			ceiling := map[family.Figure]float64{family.Goodput: 1.2, family.Shortfall: 5}[figure]
			value := draw.Score[figure.Name]
			if ceiling > 0 {
				value = min(value, ceiling)
			}
			curve.WorstFirst = append(curve.WorstFirst, value)
		}
		d.Curves = append(d.Curves, curve)
	}
	return d
}
