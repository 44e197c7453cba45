// Command bench runs load scenarios against tandem and its peers, and writes
// tables, JSON and plots. README.md describes the method; -help lists the flags.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/burn"
	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/load"
	"github.com/tandem-pool/tandem/bench/internal/report"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
	"github.com/tandem-pool/tandem/bench/internal/study"
)

func main() {
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string, stdout, stderr io.Writer) error {
	o, err := parseOptions(args, stderr)
	if err != nil {
		return err
	}
	if o.list {
		list(stdout)
		return nil
	}
	if o.render {
		return render(o, nil, stdout)
	}
	traces, err := readTraces(o, stdout, stderr)
	if err != nil || o.describe {
		return err
	}
	runner := &load.Runner{WarmUp: o.warmUp, LimiterWarmUp: o.limiterWarmUp, LimiterWindow: o.limiterWindow}
	if o.verbose {
		runner.Verbose = stdout
	}
	machine := report.ThisMachine()
	cells, err := plan(o, traces, runner, machine.Cores)
	if err != nil {
		return err
	}
	if err := o.out.Create(); err != nil {
		return err
	}
	pending := slices.DeleteFunc(slices.Clone(cells), func(c cell) bool { return o.resume && o.out.Has(c.key, o.length) })
	if len(pending) > 0 {
		runner.Speed = burn.Calibrate()
	}
	if err := execute(o, pending, machine, stderr); err != nil {
		return err
	}
	return render(o, cells, stdout)
}

// execute saves each result as it comes, so that an interrupt loses one at most.
func execute(o options, cells []cell, machine report.Machine, progress io.Writer) error {
	var left time.Duration
	for _, c := range cells {
		left += c.takes
	}
	invocation := time.Now()
	for i, c := range cells {
		fmt.Fprintf(progress, "[%d/%d, %v left] %v\n", i+1, len(cells), left.Round(time.Second), c.key)
		record := report.Record{Key: c.key, About: c.about, Invocation: invocation, Machine: machine, Length: o.length}
		stopWatching := watchInterference()
		err := c.run(&record)
		record.Interference = stopWatching(c.takes - c.warmUp)
		if err != nil {
			return fmt.Errorf("%v: %w", c.key, err)
		}
		if record.Disturbed() {
			fmt.Fprintf(progress, "  disturbed: others took %.0f%% of the CPU; -resume will run it again\n", 100*record.Interference)
		}
		if err := o.out.Save(record); err != nil {
			return err
		}
		left -= c.takes
	}
	return nil
}

// render writes the report of the whole directory. It prints the part that
// the cells asked for, or everything if there are none.
func render(o options, cells []cell, stdout io.Writer) error {
	records, err := o.out.Load()
	if err != nil {
		return err
	}
	summary := report.Summarise(records)
	if err := o.out.Write(summary); err != nil {
		return err
	}
	if o.plots {
		if err := o.out.Plot(summary); err != nil {
			return err
		}
	}
	if cells != nil {
		summary = report.Summarise(slices.DeleteFunc(records, func(r report.Record) bool {
			return !slices.ContainsFunc(cells, func(c cell) bool {
				if r.Contender == contender.InformedName {
					c.key.Contender = r.Contender // the yardstick of every row
				}
				return c.key == r.Key && r.Length == o.length
			})
		}))
	}
	fmt.Fprintf(stdout, "\n%s%s%s\nThe full report is in %s\n", summary.Details(), summary.Overview(), summary.Verdict(), o.out)
	return nil
}

func list(w io.Writer) {
	const format = "  %-18s%s\n"
	fmt.Fprintln(w, "Scenarios:")
	for _, s := range scenario.All(scenario.Setting{Cores: 1}) {
		fmt.Fprintf(w, format, s.Name, s.About)
	}
	fmt.Fprintln(w, "Studies of tandem alone, also chosen with -scenarios:")
	for _, s := range study.All() {
		fmt.Fprintf(w, format, s.Name, s.About)
	}
	fmt.Fprintln(w, "Contenders:")
	for _, kind := range contender.Kinds() {
		fmt.Fprintf(w, format, kind.Name, kind.About)
	}
}
