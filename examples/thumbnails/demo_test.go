package main

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func directoryOf(t *testing.T, names ...string) string {
	dir := t.TempDir()
	for _, name := range names {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte("not a picture"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestPicturesAreFoundAtAnyDepthAndInAnyCase(t *testing.T) {
	pictures, err := loadPictures(directoryOf(t, "A.JPG", "notes.txt", "trip.png/día 1.png"), t.Errorf)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, picture := range pictures {
		names = append(names, picture.name)
	}
	if want := []string{"A.JPG", "trip.png/día 1.png"}; !slices.Equal(names, want) {
		t.Errorf("found %q, want %q", names, want)
	}
}

func TestMistakenOptionsAreExplained(t *testing.T) {
	notes := directoryOf(t, "notes.txt")
	for want, o := range map[string]options{
		"absent":                 {dir: filepath.Join(notes, "absent")},
		"is not a directory":     {dir: filepath.Join(notes, "notes.txt")},
		"no .jpg":                {dir: notes},
		"no picture could be":    {dir: directoryOf(t, "broken.png")},
		"add -load":              {dir: notes, serve: true},
		"goes with -serve":       {noPool: true},
		"choose another address": {serve: true, addr: "127.0.0.1:-1"},
	} {
		if err := run(t.Context(), o, nil, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", o, err, want)
		}
	}
}
