package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/bench/internal/report"
	"github.com/tandem-pool/tandem/internal/compat"
)

func TestReleasedFlagsAndNamesAreKept(t *testing.T) {
	var usage, listed strings.Builder
	_ = run([]string{"-help"}, io.Discard, &usage) // its error only says that help was asked for
	offered := flagsIn("bench", usage.String())
	for _, command := range []string{"modelcheck", "soak"} {
		usage, err := exec.CommandContext(t.Context(), "go", "run", "./cmd/"+command, "-help").CombinedOutput()
		if err != nil {
			t.Fatalf("%s -help: %v\n%s", command, err, usage)
		}
		offered = append(offered, flagsIn(command, string(usage))...)
	}
	if err := run([]string{"-list"}, &listed, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, name := range regexp.MustCompile(`(?m)^  (\S+)`).FindAllStringSubmatch(listed.String(), -1) {
		offered = append(offered, "bench lists "+name[1])
	}
	compat.Keeps(t, "bench-flags", offered)
}

// flagsIn lists the flags of a usage text, and whether each takes a value.
func flagsIn(command, usage string) []string {
	var flags []string
	for _, match := range regexp.MustCompile(`(?m)^  (-\S+)( \S)?`).FindAllStringSubmatch(usage, -1) {
		flag := command + " " + match[1]
		if match[2] != "" {
			flag += " VALUE"
		}
		flags = append(flags, flag)
	}
	return flags
}

func TestReleasedResultFieldsAreKept(t *testing.T) {
	compat.Keeps(t, "bench-fields", slices.Concat(compat.JSONFields[report.Record]("run"), compat.JSONFields[report.Summary]("summary")))
}

// Each directory testdata/released* was written by a release, and is never written again.
func TestReleasedResultsStillRender(t *testing.T) {
	releases, err := filepath.Glob("testdata/released*")
	if err != nil || len(releases) == 0 {
		t.Fatalf("no results are kept: %v", err)
	}
	for _, released := range releases {
		t.Run(filepath.Base(released), func(t *testing.T) {
			expectReadWhole(t, released)
			expectRendered(t, released)
		})
	}
}

// The summary shows only part of a run, so a field that is no longer read could hide behind it.
func expectReadWhole(t *testing.T, released string) {
	records, err := report.Dir(released).Load()
	if err != nil {
		t.Fatal(err)
	}
	again := report.Dir(t.TempDir())
	if err := again.Create(); err != nil {
		t.Fatal(err)
	}
	for _, record := range records {
		if err := again.Save(record); err != nil {
			t.Fatal(err)
		}
	}
	files, err := os.ReadDir(filepath.Join(released, "runs"))
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		got := readJSON(t, filepath.Join(string(again), "runs", file.Name()))
		if err := holds(got, readJSON(t, filepath.Join(released, "runs", file.Name()))); err != nil {
			t.Errorf("%s%v", file.Name(), err)
		}
	}
}

func expectRendered(t *testing.T, released string) {
	out := t.TempDir()
	if err := os.CopyFS(filepath.Join(out, "runs"), os.DirFS(released+"/runs")); err != nil {
		t.Fatal(err)
	}
	if err := os.Mkdir(filepath.Join(out, "plots"), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := run([]string{"-render", "-out", out}, io.Discard, io.Discard); err != nil {
		t.Fatal(err)
	}
	if err := holds(readJSON(t, filepath.Join(out, "summary.json")), readJSON(t, released+"/summary.json")); err != nil {
		t.Errorf("summary.json%v", err)
	}
	for file, want := range map[string]string{"report.md": "| tandem ", "plots/overload-2.svg": "<svg"} {
		if text, err := os.ReadFile(filepath.Join(out, file)); err != nil || !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q: %v", file, want, err)
		}
	}
}

func readJSON(t *testing.T, path string) (value any) {
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &value)
	}
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// holds reports the first value of want that got lacks. Objects in got may have more fields.
func holds(got, want any) error {
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		for key, value := range want {
			if err := holds(object[key], value); err != nil {
				return fmt.Errorf(".%s%w", key, err)
			}
		}
	case []any:
		array, _ := got.([]any)
		if len(array) != len(want) {
			return fmt.Errorf(" is %v, want %v", array, want)
		}
		for i, value := range want {
			if err := holds(array[i], value); err != nil {
				return fmt.Errorf("[%d]%w", i, err)
			}
		}
	default:
		if !reflect.DeepEqual(got, want) {
			return fmt.Errorf(" is %v, want %v", got, want)
		}
	}
	return nil
}
