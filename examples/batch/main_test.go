package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
)

func TestEveryFileIsListedInOrderWithItsOwnSum(t *testing.T) {
	const files = 3 * window
	name := func(i int) string { return fmt.Sprintf("dir %d/%03d", i/100, i) }
	tree := fstest.MapFS{"link": {Mode: fs.ModeSymlink, Data: []byte(name(1))}}
	for i := range files {
		tree[name(i)] = &fstest.MapFile{Data: []byte(strings.Repeat("x", 100*(files-i)))}
	}
	var out strings.Builder
	if err := survey(t.Context(), tree, &out, io.Discard); err != nil {
		t.Fatal(err)
	}

	lines := strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
	if len(lines) != files {
		t.Fatalf("%d lines for %d files", len(lines), files)
	}
	for i, line := range lines {
		content := tree[name(i)].Data
		var sum string
		var size, compressed int
		if _, err := fmt.Sscan(line, &sum, &size, &compressed); err != nil {
			t.Fatal(err)
		}
		if sum != fmt.Sprintf("%x", sha256.Sum256(content)) || size != len(content) ||
			compressed < 1 || compressed >= size || !strings.HasSuffix(line, name(i)) {
			t.Errorf("line %d is %q, for %s of %d bytes", i, line, name(i), len(content))
		}
	}
}

// locked is a tree in which whatever is named "secret" cannot be opened.
type locked struct{ fs.FS }

func (l locked) Open(name string) (fs.File, error) {
	if strings.HasSuffix(name, "secret") {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrPermission}
	}
	return l.FS.Open(name)
}

func TestWhatCannotBeReadIsNamedAndTheRestGoesOn(t *testing.T) {
	tree := locked{fstest.MapFS{
		"a/secret": {}, "huge": {Data: make([]byte, maxFileBytes+1)}, "secret/b": {}, "z": {},
	}}
	var out, log strings.Builder
	err := survey(t.Context(), tree, &out, &log)

	if err == nil || !strings.HasPrefix(err.Error(), "3 left out") {
		t.Errorf("survey returned %v, want 3 left out", err)
	}
	for _, want := range []string{"open a/secret: permission", "huge is larger", "open secret: permission"} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %q:\n%s", want, &log)
		}
	}
	if strings.Count(out.String(), "\n") != 1 || !strings.HasSuffix(out.String(), " z\n") {
		t.Errorf("listed %q, want z alone", &out)
	}
}

func TestAnInterruptedSurveySaysSo(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := survey(ctx, fstest.MapFS{"a": {}}, io.Discard, io.Discard); !errors.Is(err, context.Canceled) {
		t.Errorf("survey returned %v, want context.Canceled", err)
	}
}
