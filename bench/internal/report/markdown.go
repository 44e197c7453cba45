package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tandem-pool/tandem/bench/internal/contender"
)

const legend = `Goodput is the jobs done by their deadline, as a share of min(offered, capacity).
Figures are medians over repeats, and × is the ratio to the informed pool. The targets:
goodput 0.95× (in each pool), p99 1.5×, batch time 1.05×, no refusal under healthy load,
and recovery within 1 s of each step. † The informed pool ran in another invocation.
The growth and traffic scenarios have targets of their own, and a figure in bold misses one.
‡ The batch was cut short, and its time projected. Where the contenders stand side by side,
a limiter has the better of its two windows in each scenario.
`

// Markdown renders the whole report.
func (s *Summary) Markdown() string {
	var text strings.Builder
	text.WriteString("# Benchmark results\n\n")
	for _, machine := range s.Machines {
		fmt.Fprintf(&text, "Machine: %v.\n\n", machine)
	}
	if len(s.Scenarios) > 0 {
		text.WriteString(legend + "\n")
	}
	return text.String() + s.Overview() + s.Details() + s.Verdict()
}

func (t Table) row(name string) *Row {
	if i := slices.IndexFunc(t.Rows, func(r Row) bool { return r.Contender == name }); i >= 0 {
		return &t.Rows[i]
	}
	return nil
}

// Details is a table for each scenario and each study.
func (s *Summary) Details() string {
	var text strings.Builder
	for _, table := range slices.Concat(s.Scenarios, s.Studies) {
		grid := table.findingsGrid()
		if table.targets() != nil {
			grid = table.figuresGrid()
		} else if table.Rows != nil {
			grid = table.rowsGrid()
		}
		fmt.Fprintf(&text, "## %s, seed %d, duration %v\n\n%s\n\n%s", table.Name, table.Seed, table.Length, table.About, FormatGrid(grid))
	}
	if s.Disturbed != nil {
		fmt.Fprintf(&text, "## Disturbed runs\n\nOther processes or the hypervisor took this share of the CPU:\n\n- %s\n\n", strings.Join(s.Disturbed, "\n- "))
	}
	return text.String()
}

func (t Table) rowsGrid() [][]string {
	grid := [][]string{{
		"contender", "runs", "warm-up", "goodput", "×", "worst pool ×", "p99, ms", "×",
		"refused", "when healthy", "late", "recovery, s", "time, s", "×", "targets",
	}}
	for _, row := range t.Rows {
		v := cmp.Or(row.Versus, &Versus{})
		line := []string{
			row.Contender, fmt.Sprint(row.Repeats), row.WarmUp.String(),
			fmt.Sprintf("%.3f", row.Goodput), unlessZero("%.3f", v.Goodput), unlessZero("%.2f", v.WorstPool),
			unlessZero("%.1f", row.P99.Seconds()*1000), unlessZero("%.2f", v.P99),
			unlessZero("%.1f%%", 100*row.Refused), unlessZero("%.0f", float64(row.RefusedHealthy)), unlessZero("%.1f%%", 100*row.Late),
			formatRecovery(v.Recovery), unlessZero("%.2f", row.BatchTime.Seconds()), unlessZero("%.3f", v.BatchTime), "",
		}
		if row.Projected {
			line[len(line)-3] += " (projected)"
		}
		if row.Versus != nil {
			line[len(line)-1] = v.verdict()
		}
		grid = append(grid, line)
	}
	return grid
}

func (v *Versus) verdict() string {
	text := "met"
	if len(v.Missed) > 0 {
		text = "MISSED " + strings.Join(v.Missed, ", ")
	}
	if !v.SameInvocation {
		text += " †"
	}
	return text
}

func formatRecovery(times []time.Duration) string {
	cells := make([]string, len(times))
	for i, t := range times {
		if cells[i] = "never"; t != Never {
			cells[i] = fmt.Sprintf("%.1f", t.Seconds())
		}
	}
	return strings.Join(cells, ", ")
}

func (t Table) findingsGrid() [][]string {
	grid := [][]string{{"case", "load", "quantity", "truth", "got", "error", "tolerance", "target", "note"}}
	for _, f := range t.Findings {
		verdict, off := "", ""
		if f.Tolerance > 0 {
			if verdict = "MISSED"; f.Met() {
				verdict = "met"
			}
		}
		if f.Truth != 0 {
			off = fmt.Sprintf("%+.1f%%", 100*(f.Got/f.Truth-1))
		}
		grid = append(grid, []string{
			f.Case, fmt.Sprint(f.Load), f.Quantity, fmt.Sprintf("%.4g", f.Truth), fmt.Sprintf("%.4g", f.Got),
			off, unlessZero("±%.3g", f.Tolerance), verdict, f.Note,
		})
	}
	return grid
}

// Verdict counts the targets that tandem's default policy met, and lists the others.
func (s *Summary) Verdict() string {
	var judged int
	var misses []string
	for _, table := range s.Scenarios {
		if row := table.row(contender.TandemName); row != nil && row.Versus != nil {
			if judged++; len(row.Versus.Missed) > 0 {
				misses = append(misses, fmt.Sprintf("- %s, seed %d: %s\n", table.Name, table.Seed, strings.Join(row.Versus.Missed, ", ")))
			}
		}
	}
	for _, table := range s.Studies {
		for _, f := range table.Findings {
			if f.Tolerance == 0 {
				continue
			}
			if judged++; !f.Met() {
				misses = append(misses, fmt.Sprintf("- %s, seed %d, load %v: %s is %.4g against %.4g\n",
					table.Name, table.Seed, f.Load, strings.TrimSpace(f.Case+" "+f.Quantity), f.Got, f.Truth))
			}
		}
	}
	if judged == 0 {
		return ""
	}
	text := fmt.Sprintf("## Verdict\n\ntandem met its targets in %d of %d rows.\n", judged-len(misses), judged)
	if misses != nil {
		text += "It missed:\n\n" + strings.Join(misses, "")
	}
	return text
}

func unlessZero(format string, value float64) string {
	if value == 0 {
		return ""
	}
	return fmt.Sprintf(format, value)
}

// FormatGrid writes a Markdown table that also lines up in a terminal. It
// leaves out the columns that have nothing under their heading.
func FormatGrid(grid [][]string) string {
	if len(grid) < 2 {
		return "Nothing has been run for this table.\n\n"
	}
	lines, rule := make([]string, len(grid)), ""
	for column := range grid[0] {
		if !slices.ContainsFunc(grid[1:], func(line []string) bool { return line[column] != "" }) {
			continue
		}
		width := 0
		for _, line := range grid {
			width = max(width, utf8.RuneCountInString(line[column]))
		}
		for i, line := range grid {
			lines[i] += fmt.Sprintf("| %-*s ", width, line[column])
		}
		rule += "|" + strings.Repeat("-", width+2)
	}
	return strings.Join(slices.Insert(lines, 1, rule), "|\n") + "|\n\n"
}
