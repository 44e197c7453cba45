package main

import (
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/contender"
	"github.com/tandem-pool/tandem/bench/internal/load"
	"github.com/tandem-pool/tandem/bench/internal/report"
	"github.com/tandem-pool/tandem/bench/internal/scenario"
	"github.com/tandem-pool/tandem/bench/internal/study"
	"github.com/tandem-pool/tandem/bench/internal/trace"
)

// A cell is one run that is yet to be made.
type cell struct {
	key    report.Key
	about  string
	takes  time.Duration // roughly
	warmUp time.Duration // the part of that which is not scored
	run    func(*report.Record) error
}

// plan lists the runs. The contenders of a scenario follow each other, so that
// they meet the machine in the same mood.
func plan(o options, traces []namedTrace, runner *load.Runner, cores int) ([]cell, error) {
	known := scenario.Names()
	for _, s := range study.All() {
		known = append(known, s.Name)
	}
	names, err := choose("-scenarios", o.scenarios, known)
	if err != nil {
		return nil, err
	}
	contenders, err := choose("-contenders", o.contenders, contender.Names())
	if err != nil {
		return nil, err
	}
	kinds := slices.DeleteFunc(contender.Kinds(), func(k contender.Kind) bool { return !contenders[k.Name] })
	studies := slices.DeleteFunc(study.All(), func(s study.Study) bool { return !names[s.Name] || !contenders[contender.TandemName] })

	var cells []cell
	for _, seed := range o.seeds {
		setting := scenario.Setting{Seed: seed, Cores: cores, Length: o.length}
		scenarios := slices.DeleteFunc(scenario.All(setting), func(s *scenario.Scenario) bool { return !names[s.Name] })
		for _, t := range traces {
			scenarios = append(scenarios, scenario.Replaying(t.name, t.Arrivals, setting))
		}
		for repeat := 1; repeat <= o.repeats; repeat++ {
			for _, s := range scenarios {
				for _, kind := range kinds {
					cells = append(cells, scenarioCell(runner, s, kind, repeat))
				}
			}
			for _, s := range studies {
				cells = append(cells, studyCell(runner, s, setting, repeat))
			}
		}
	}
	if cells == nil {
		return nil, fmt.Errorf("nothing to run: studies need the contender %s", contender.TandemName)
	}
	return cells, nil
}

func scenarioCell(runner *load.Runner, s *scenario.Scenario, kind contender.Kind, repeat int) cell {
	key := report.Key{Name: s.Name, Contender: kind.Name, Seed: s.Seed, Repeat: repeat}
	warmUp := runner.WarmUpFor(s, kind)
	return cell{key, s.About, warmUp + s.Length(), warmUp, func(record *report.Record) error {
		result, err := runner.Run(s, kind)
		record.Result = &result
		return err
	}}
}

func studyCell(runner *load.Runner, s study.Study, setting scenario.Setting, repeat int) cell {
	key := report.Key{Name: s.Name, Seed: setting.Seed, Repeat: repeat}
	return cell{key, s.About, time.Duration(s.Lengths * float64(setting.Length)), 0, func(record *report.Record) (err error) {
		record.Findings, err = s.Run(study.Lab{Runner: *runner, Setting: setting})
		return err
	}}
}

// choose returns the known names that match a pattern. Each pattern must match one.
func choose(flagName string, patterns, known []string) (map[string]bool, error) {
	chosen := map[string]bool{}
	for _, pattern := range patterns {
		found := false
		for _, name := range known {
			if match, _ := path.Match(pattern, name); match { // a malformed pattern matches nothing
				chosen[name], found = true, true
			}
		}
		if !found {
			return nil, fmt.Errorf("%s: nothing is called %q; choose from %s", flagName, pattern, strings.Join(known, ", "))
		}
	}
	return chosen, nil
}

type namedTrace struct {
	name string
	*trace.Trace
}

// unsafeInName is whatever could mean something in a path or in Markdown.
var unsafeInName = regexp.MustCompile(`[^\pL\pN]+`)

// readTraces reads every file before anything runs, and says how it read each.
func readTraces(o options, stdout, stderr io.Writer) ([]namedTrace, error) {
	var traces []namedTrace
	for _, file := range o.traces {
		t, err := readTrace(file, o.columns)
		if err != nil {
			return nil, err
		}
		base := strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))
		name := fmt.Sprintf("trace-%.40s", unsafeInName.ReplaceAllString(base, "-"))
		if slices.ContainsFunc(traces, func(other namedTrace) bool { return other.name == name }) {
			return nil, fmt.Errorf("%s: another trace is also called %s; rename one", file, name)
		}
		fmt.Fprintf(stderr, "%s: time from %q, costs from %q, ignoring %q\n", file, t.Columns.Time, t.Columns.Costs, t.Ignored)
		fmt.Fprintf(stdout, "%s: %v\n", name, t)
		traces = append(traces, namedTrace{name, t})
	}
	return traces, nil
}

func readTrace(file string, columns trace.Columns) (*trace.Trace, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	t, err := trace.Read(f, columns)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return t, nil
}
