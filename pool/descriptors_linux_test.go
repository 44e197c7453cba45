package pool_test

import (
	"context"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// The limit is the whole process's, so the test runs itself again in a child.
func TestJobsThatHoldFilesNeverRunOutOfDescriptors(t *testing.T) {
	const inChild = "TANDEM_TEST_CHILD"
	if os.Getenv(inChild) == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1")
		output, err := child.CombinedOutput()
		if err != nil {
			t.Errorf("%v\n%s", err, output)
		}
		return
	}

	wantIs(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 256, Max: 256}), nil)
	holdTwoFiles := func(context.Context) error {
		for range 2 {
			file, err := os.Open(os.DevNull)
			if err != nil {
				return err
			}
			defer file.Close()
		}
		time.Sleep(30 * time.Millisecond)
		return nil
	}
	for _, nested := range []bool{false, true} {
		p := pool.New("files")
		all := func(ctx context.Context) error { return fanOutInGroup(ctx, p, p.Stage("read"), 1500, holdTwoFiles) }
		if nested {
			wantIs(t, p.Do(t.Context(), all), nil)
		} else {
			wantIs(t, all(t.Context()), nil)
		}
		p.Close()
	}
}
