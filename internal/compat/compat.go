// Package compat lets tests hold the project to what its releases offered users.
//
// The directory released has a directory for each release, and in it one file for each kind of
// promise, with one promise a line.
// A test lists what the code offers now, and [Keeps] fails it for each line that is gone.
// Additions pass. scripts/check-compat runs those tests and apidiff, and records a release.
package compat

import (
	"embed"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

//go:embed released/*/*.txt
var released embed.FS

// recordInto names the variable that makes Keeps write its list into a directory.
const recordInto = "TANDEM_RECORD_RELEASE"

// Keeps fails the test for each line of any release's KIND.txt that is not among those offered.
func Keeps(t testing.TB, kind string, offered []string) {
	t.Helper()
	if dir := os.Getenv(recordInto); dir != "" {
		lines := slices.Compact(slices.Sorted(slices.Values(offered)))
		if err := os.WriteFile(filepath.Join(dir, kind+".txt"), []byte(strings.Join(lines, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	// A release older than a kind of promise has no file for it.
	files, err := fs.Glob(released, "released/*/"+kind+".txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no %s are recorded: %v", kind, err)
	}
	for _, file := range files {
		promises, err := released.ReadFile(file)
		if err != nil || len(promises) == 0 {
			t.Fatalf("%s records nothing: %v", file, err)
		}
		for line := range strings.Lines(string(promises)) {
			if promise := strings.TrimSpace(line); !slices.Contains(offered, promise) {
				t.Errorf("%s: released in %s, and now gone or changed: %s", kind, path.Base(path.Dir(file)), promise)
			}
		}
	}
}
