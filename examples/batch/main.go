// Batch lists every file under a directory with its SHA-256 sum, its size and
// its size when compressed. It shows [pool.Flow.Map]: the files go through
// three stages side by side, come out in order, and none is lost or shed.
//
//	go run ./examples/batch "$(go env GOROOT)/src/net"
package main

import (
	"compress/flate"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"os/signal"
	"sync"

	"github.com/tandem-pool/tandem/pool"
)

// Files are read whole. Map's window times this limit bounds the memory.
const (
	maxFileBytes = 64 << 20
	window       = 64
)

// A file gathers its facts as it goes through the stages.
type file struct {
	path             string
	content          []byte
	sum              [sha256.Size]byte
	size, compressed int
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: batch DIRECTORY")
		os.Exit(2)
	}
	dir := os.Args[1]
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		fmt.Fprintf(os.Stderr, "batch: %s is not a directory\n", dir)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := survey(ctx, os.DirFS(dir), os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "batch:", err)
		os.Exit(1)
	}
}

// survey writes a line to out for each file, and to log one for each failure
// and one for each stage.
func survey(ctx context.Context, tree fs.FS, out, log io.Writer) error {
	p := pool.New("batch")
	defer p.Close()

	loaded := pool.Start(p.Stage("read"), func(_ context.Context, e entry) (file, error) { return read(tree, e) })
	hashed := pool.Then(loaded, p.Stage("hash"), hash)
	measured := pool.Then(hashed, p.Stage("compress"), compress)

	failures := 0
	for f, err := range measured.Map(ctx, walk(tree), pool.Window(window)) {
		if ctx.Err() != nil {
			break
		}
		if err != nil {
			failures++
			fmt.Fprintln(log, err)
			continue
		}
		if _, err := fmt.Fprintf(out, "%x %9d %9d %s\n", f.sum, f.size, f.compressed, f.path); err != nil {
			return err
		}
	}

	for _, stage := range p.Snapshot().Stages {
		fmt.Fprintf(log, "%-8s %6d visits, %3d workers: %s\n", stage.Name, stage.Visits, stage.Workers, stage.Reason)
	}
	if failures > 0 {
		return fmt.Errorf("%d left out, for the reasons above", failures)
	}
	return ctx.Err()
}

// An entry is a file to read, or a place where the walk failed. Failures go
// through the flow too, so that they are reported in order.
type entry struct {
	path string
	err  error
}

// walk yields the regular files of tree, only as fast as Map asks for them.
func walk(tree fs.FS) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		_ = fs.WalkDir(tree, ".", func(path string, d fs.DirEntry, err error) error {
			if (err != nil || d.Type().IsRegular()) && !yield(entry{path, err}) {
				return fs.SkipAll
			}
			return nil
		})
	}
}

func read(tree fs.FS, e entry) (file, error) {
	if e.err != nil {
		return file{}, e.err
	}
	info, err := fs.Stat(tree, e.path)
	if err != nil {
		return file{}, err
	}
	if info.Size() > maxFileBytes {
		return file{}, fmt.Errorf("%s is larger than the limit of %d MiB", e.path, maxFileBytes>>20)
	}
	content, err := fs.ReadFile(tree, e.path)
	return file{path: e.path, content: content, size: len(content)}, err
}

func hash(_ context.Context, f file) (file, error) {
	f.sum = sha256.Sum256(f.content)
	return f, nil
}

// compressors are reused, since making one costs more than most files do.
var compressors = sync.Pool{New: func() any {
	compressor, _ := flate.NewWriter(nil, flate.DefaultCompression) // fails only for a bad level
	return compressor
}}

func compress(_ context.Context, f file) (file, error) {
	compressor := compressors.Get().(*flate.Writer)
	defer compressors.Put(compressor)

	var written counter
	compressor.Reset(&written)
	if _, err := compressor.Write(f.content); err != nil {
		return file{}, err
	}
	err := compressor.Close()
	f.content, f.compressed = nil, int(written)
	return f, err
}

type counter int

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}
