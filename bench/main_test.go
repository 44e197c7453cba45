package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/load"
)

func TestBadFlagsAreNamedBeforeAnythingRuns(t *testing.T) {
	t.Chdir(t.TempDir())
	for args, want := range map[string]string{
		"-scenarios clam":                     `nothing is called "clam"; choose from calm,`,
		"-contenders ants":                    `-contenders: nothing is called "ants"`,
		"-scenarios golden -contenders vegas": "studies need the contender tandem",
		"-scenarios calm knee":                `unexpected argument "knee"`,
		"-seeds -1":                           `-seeds: "-1"`,
		"-repeats 0":                          "-repeats is 0",
		"-duration 1ms":                       "-duration is 1ms",
		"-trace missing.csv":                  "missing.csv",
		"-render":                             "results holds no results",
	} {
		if err := run(strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", args, err, want)
		}
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("a refused command left %v behind", left)
	}
}

func TestQuickModeTakesAboutTwoMinutesAndYieldsToFlags(t *testing.T) {
	o, err := parseOptions([]string{"-quick"}, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	cells, err := plan(o, nil, &load.Runner{WarmUp: o.warmUp, LimiterWarmUp: o.limiterWarmUp}, 2)
	var total time.Duration
	for _, c := range cells {
		total += c.takes
	}
	if err != nil || total < 90*time.Second || total > 130*time.Second {
		t.Errorf("the plan takes %v; %v", total, err)
	}
	if o, err := parseOptions([]string{"-duration", "3s", "-quick"}, io.Discard); err != nil || o.length != 3*time.Second {
		t.Errorf("-quick changed -duration to %v; %v", o.length, err)
	}
}

func TestATraceIsReplayedOnceAndResumed(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("my log.csv", []byte("time;bytes\r\n0;10\r\n1,5;30\r\n2;20\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	args := append(strings.Fields("-contenders informed -duration 500ms -warm-up 0 -resume -trace"), "my log.csv")
	for _, shouldRun := range []bool{true, false} {
		var stdout, progress strings.Builder
		if err := run(args, &stdout, &progress); err != nil {
			t.Fatal(err)
		}
		if strings.Contains(progress.String(), "[1/1") != shouldRun || !strings.Contains(stdout.String(), "| informed ") {
			t.Errorf("should run: %v; printed:\n%s%s", shouldRun, &progress, &stdout)
		}
	}
	if _, err := os.Stat(filepath.Join("results", "plots", "trace-my-log.svg")); err != nil {
		t.Error(err)
	}
}
