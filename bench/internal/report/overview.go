package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

// Overview sets the contenders side by side, on each scenario's own numbers.
// A limiter that ran with both windows is given the better one in each scenario.
func (s *Summary) Overview() string {
	basic := s.own(func(t Table) bool { return t.targets() == nil })
	suite := func(name string, batch bool) []Table {
		return s.own(func(t Table) bool {
			return t.targets() != nil && t.scenario.Suite == name && t.scenario.Batch == batch
		})
	}
	return section("Goodput", basic, goodputGrid) +
		section("p99, ms", basic, p99Grid) +
		section("Against the informed pool", basic, s.ratiosGrid) +
		section("Growth: batches", suite(scenario.GrowthSuite, true), s.targetsGrid) +
		section("Growth: requests", suite(scenario.GrowthSuite, false), s.targetsGrid) +
		section("Mixed traffic", suite(scenario.TrafficSuite, false), s.targetsGrid)
}

// own picks among the tables of seed 0.
func (s *Summary) own(wanted func(Table) bool) []Table {
	return slices.DeleteFunc(slices.Clone(s.Scenarios), func(t Table) bool { return t.Seed != 0 || !wanted(t) })
}

// section is empty for a lone scenario, whose details say the same.
func section(title string, tables []Table, grid func([]Table) [][]string) string {
	if len(tables) < 2 {
		return ""
	}
	return "## " + title + "\n\n" + FormatGrid(grid(tables))
}

// columns are the contenders, with one name for both windows of a limiter.
// FormatGrid drops those that did not run.
func columns() []string {
	return slices.DeleteFunc(contender.Names(), func(name string) bool { return contender.Named(name).Twin != "" })
}

// best is a contender's row or, if that is better, its twin's: the one that
// misses fewer targets, and then by less, or else has the higher goodput.
func (t Table) best(name string) *Row {
	rows := slices.DeleteFunc(slices.Clone(t.Rows), func(r Row) bool {
		return r.Contender != name && contender.Named(r.Contender).Twin != name
	})
	if len(rows) == 0 {
		return nil
	}
	best := slices.MinFunc(rows, func(a, b Row) int {
		return cmp.Or(a.misses()-b.misses(), cmp.Compare(t.shortfall(a), t.shortfall(b)), cmp.Compare(b.Goodput, a.Goodput))
	})
	return &best
}

// shortfall sums how far a row is from the targets that it misses, each from 0 to 1.
func (t Table) shortfall(row Row) float64 {
	var total float64
	for _, c := range row.Checks {
		if target, _ := t.target(c.Figure); !c.Met {
			total += 1 - min(c.Value, target.Bound)/max(c.Value, target.Bound)
		}
	}
	return total
}

// across has a cell for each of the columns.
func (t Table) across(cell func(Row) string) []string {
	var cells []string
	for _, name := range columns() {
		text := ""
		if row := t.best(name); row != nil {
			text = cell(*row)
		}
		cells = append(cells, text)
	}
	return cells
}

func byScenario(tables []Table, cell func(Row) string) [][]string {
	grid := [][]string{append([]string{"scenario"}, columns()...)}
	for _, table := range tables {
		grid = append(grid, append([]string{table.Name}, table.across(cell)...))
	}
	return grid
}

func goodputGrid(tables []Table) [][]string {
	last := []string{"worst"}
	for _, name := range columns() {
		var goodputs []float64
		for _, table := range tables {
			if row := table.best(name); row != nil {
				goodputs = append(goodputs, row.Goodput)
			}
		}
		worst := ""
		if goodputs != nil {
			worst = fmt.Sprintf("%.2f", slices.Min(goodputs))
		}
		last = append(last, worst)
	}
	return append(byScenario(tables, func(r Row) string { return fmt.Sprintf("%.2f", r.Goodput) }), last)
}

func p99Grid(tables []Table) [][]string {
	tables = slices.DeleteFunc(slices.Clone(tables), func(t Table) bool { return t.Rows[0].BatchTime > 0 })
	return byScenario(tables, func(r Row) string { return unlessZero("%.0f", scenario.Milliseconds(r.P99)) })
}

// drawn is tandem's rows on the other seeds of a scenario, where the informed pool ran too.
func (s *Summary) drawn(own Table) []Row {
	var rows []Row
	for _, table := range s.Scenarios {
		row := table.row(contender.TandemName)
		if table.Name == own.Name && table.Length == own.Length && table.Seed != 0 && row != nil && row.Versus != nil {
			rows = append(rows, *row)
		}
	}
	return rows
}

func (s *Summary) ratiosGrid(tables []Table) [][]string {
	// A batch has its time where the others have their p99.
	slower := func(r Row) float64 { return cmp.Or(r.Versus.BatchTime, r.Versus.P99) }
	grid := [][]string{{"scenario", "goodput ×", "p99 or time ×", "other seeds", "their worst goodput ×", "their worst p99 or time ×"}}
	for _, table := range tables {
		row := table.row(contender.TandemName)
		if row == nil || row.Versus == nil {
			continue
		}
		line := []string{table.Name, fmt.Sprintf("%.2f", row.Versus.Goodput), fmt.Sprintf("%.2f", slower(*row)), "", "", ""}
		if drawn := s.drawn(table); drawn != nil {
			least := slices.MinFunc(drawn, func(a, b Row) int { return cmp.Compare(a.Versus.Goodput, b.Versus.Goodput) })
			slowest := slices.MaxFunc(drawn, func(a, b Row) int { return cmp.Compare(slower(a), slower(b)) })
			line = append(line[:3], fmt.Sprint(len(drawn)), fmt.Sprintf("%.2f", least.Versus.Goodput), fmt.Sprintf("%.2f", slower(slowest)))
		}
		grid = append(grid, line)
	}
	return grid
}

// targetsGrid has a line for each target. A batch always has one for its time,
// since a limit that is too low fails nothing.
func (s *Summary) targetsGrid(tables []Table) [][]string {
	grid := [][]string{slices.Concat([]string{"scenario", "figure", "target"}, columns(), []string{"tandem met it on other seeds"})}
	for _, table := range tables {
		name := table.Name
		for _, figure := range table.figureNames() {
			bound := ""
			if target, has := table.target(figure); has {
				bound = target.String()
			} else if figure != scenario.Time {
				continue
			}
			cells := table.across(func(r Row) string { return table.markedCell(r, figure) })
			grid = append(grid, slices.Concat([]string{name, figure, bound}, cells, []string{metOn(s.drawn(table), figure)}))
			name = ""
		}
	}
	return grid
}

func metOn(rows []Row, figure string) string {
	var met, judged int
	for _, row := range rows {
		if c := row.check(figure); c != nil {
			if judged++; c.Met {
				met++
			}
		}
	}
	if judged == 0 {
		return ""
	}
	return fmt.Sprintf("%d of %d", met, judged)
}
