package draws

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

// A runner makes runs with one build of the library.
type runner struct {
	program string    // a build of this command
	commit  string    // the library's, or empty for the working tree
	cache   *cache    // nil keeps nothing
	log     io.Writer // gets trajectories, and the errors of workers
}

// A Draw is one contender's score on one workload.
type Draw struct {
	Seed  uint64
	Score family.Score
}

// scores runs a contender on the draws of a family. A contender with several settings gets its best on each.
func (r runner) scores(f family.Family, seeds []uint64, contender string, references []family.Outcome) ([]Draw, error) {
	draws := make([]Draw, len(seeds))
	for setting := range family.Settings(contender) {
		outcomes, err := r.outcomes(f, seeds, family.Contender{Name: contender, Setting: setting})
		if err != nil {
			return nil, err
		}
		for i, seed := range seeds {
			score, ranking := f.Draw(seed).Score(outcomes[i], references[i]), f.Figures[0]
			if setting == 0 || ranking.Worse(draws[i].Score[ranking.Name], score[ranking.Name]) {
				draws[i] = Draw{seed, score}
			}
		}
	}
	return draws, nil
}

// outcomes makes the runs that are not in the cache.
func (r runner) outcomes(f family.Family, seeds []uint64, c family.Contender) ([]family.Outcome, error) {
	name := fmt.Sprintf("%s_%s_%d", f.Name, c.Name, c.Setting)
	cache := r.cache
	if c.Name == family.Tandem {
		name += "_" + r.commit
		if r.commit == "" {
			cache = nil
		}
	}
	known, err := cache.load(name)
	if err != nil {
		return nil, err
	}
	var tasks []task
	for _, seed := range seeds {
		if _, has := known[seed]; !has {
			tasks = append(tasks, task{Family: f.Name, Seed: seed, Contender: c})
		}
	}
	fresh, err := r.run(tasks)
	if err != nil {
		return nil, err
	}
	for i, task := range tasks {
		known[task.Seed] = fresh[i]
	}
	outcomes := make([]family.Outcome, len(seeds))
	for i, seed := range seeds {
		outcomes[i] = known[seed]
	}
	return outcomes, cache.store(name, known)
}

// run shares the tasks among a worker for each core.
func (r runner) run(tasks []task) ([]family.Outcome, error) {
	outcomes := make([]family.Outcome, len(tasks))
	var taken atomic.Int64
	workers, ctx := errgroup.WithContext(context.Background())
	for range min(runtime.GOMAXPROCS(0), len(tasks)) {
		workers.Go(func() (err error) {
			w, err := r.startWorker(ctx)
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, w.stop()) }()
			for i := int(taken.Add(1)) - 1; i < len(tasks); i = int(taken.Add(1)) - 1 {
				if outcomes[i], err = w.run(tasks[i]); err != nil {
					return fmt.Errorf("%s on %s:%d: %w", tasks[i].Contender.Name, tasks[i].Family, tasks[i].Seed, err)
				}
			}
			return nil
		})
	}
	return outcomes, workers.Wait()
}

type worker struct {
	process  *exec.Cmd
	tasks    io.WriteCloser
	outcomes *json.Decoder
}

func (r runner) startWorker(ctx context.Context) (*worker, error) {
	process := exec.CommandContext(ctx, r.program)
	process.Env, process.Stderr = append(os.Environ(), workerVariable+"=1"), r.log
	tasks, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	outcomes, err := process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	return &worker{process, tasks, json.NewDecoder(outcomes)}, process.Start()
}

func (w *worker) run(t task) (outcome family.Outcome, err error) {
	if err = json.NewEncoder(w.tasks).Encode(t); err != nil {
		return outcome, err
	}
	err = w.outcomes.Decode(&outcome)
	return outcome, err
}

func (w *worker) stop() error { return errors.Join(w.tasks.Close(), w.process.Wait()) }
