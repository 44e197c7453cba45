package draws

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

// workerVariable is set in the environment of a worker process.
const workerVariable = "TANDEM_DRAWS_WORKER"

// A task is one run for a worker to make.
type task struct {
	Family    string
	Seed      uint64
	Contender family.Contender
	Trace     bool
}

// ServeIfWorker makes the process a worker if it was started as one, and then never
// returns. A worker reads tasks from its input and writes an outcome for each.
//
// Runs are made in other processes for two reasons. Only a test can start a
// synctest bubble, and a run is nearly repeatable only if it has one thread.
func ServeIfWorker() {
	if os.Getenv(workerVariable) == "" {
		return
	}
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(400) // A run holds little memory, so collecting it seldom saves a fifth of the time.
	outcomes := json.NewEncoder(os.Stdout)
	// The testing package prints its verdict, which nobody needs.
	if null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0); err == nil {
		os.Stdout = null
	}
	os.Args = os.Args[:1]
	serve := func(t *testing.T) {
		if err := serve(t, json.NewDecoder(os.Stdin), outcomes); err != nil {
			fmt.Fprintln(os.Stderr, "draws: worker:", err)
			t.Fail()
		}
	}
	matchAll := func(_, _ string) (bool, error) { return true, nil }
	testing.Main(matchAll, []testing.InternalTest{{Name: "Worker", F: serve}}, nil, nil)
}

func serve(t *testing.T, tasks *json.Decoder, outcomes *json.Encoder) error {
	for {
		var next task
		if err := tasks.Decode(&next); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		f, found := family.Named(next.Family)
		if !found {
			return fmt.Errorf("no family is named %q", next.Family)
		}
		var trajectory io.Writer
		if next.Trace {
			trajectory = os.Stderr
		}
		var outcome family.Outcome
		synctest.Test(t, func(*testing.T) { outcome = family.Run(f.Draw(next.Seed), next.Contender, trajectory) })
		if err := outcomes.Encode(outcome); err != nil {
			return err
		}
	}
}
