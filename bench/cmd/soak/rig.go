package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/load"
	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

const (
	callersEach = 3    // goroutines for each way into the pool
	jobsEach    = 4000 // jobs for each of them in a round
	mostWorkers = 6    // the second stage's Max never goes above it
	queueLimit  = 512  // small enough that queues fill
	meddleEvery = 5 * time.Millisecond
)

// A rig is the pool under test and its ledger. It works in rounds; between two
// the pool is empty, and the ledger is audited and cleared.
type rig struct {
	pool                 *pool.Pool
	first, second, inner *pool.Stage
	flow                 pool.Flow[*job, *job]
	policy               *flakyPolicy

	seed   uint64
	ledger []job

	insideSecond atomic.Int32
	passedMax    atomic.Bool
	// Errors from Go do not say whose they are, so they are only counted.
	handled, toHandle atomic.Int64

	rounds, accepted, refused, resizes int
	injected                           [faultKinds]int
}

func newRig(seed uint64) *rig {
	r := &rig{seed: seed, policy: &flakyPolicy{Policy: policy.Default()}}
	r.ledger = make([]job, len(callers)*callersEach*jobsEach)
	r.pool = pool.New("soak", pool.WithPolicy(r.policy), pool.QueueLimit(queueLimit), pool.OnError(func(err error) {
		if _, fromJob := errors.AsType[*pool.StageError](err); fromJob {
			r.handled.Add(1)
		}
	}))
	r.first, r.second, r.inner = r.pool.Stage("first"), r.pool.Stage("second", pool.Max(mostWorkers)), r.pool.Stage("inner", pool.Max(2))
	r.flow = pool.Then(pool.Start(r.first, r.firstStep), r.second, r.secondStep)
	return r
}

func (r *rig) firstStep(ctx context.Context, j *job) (*job, error) {
	j.runs[0].Add(1)
	if j.steps == 1 {
		return j, j.strike(ctx, r.inner)
	}
	return j, nil
}

func (r *rig) secondStep(ctx context.Context, j *job) (*job, error) {
	j.runs[1].Add(1)
	defer r.insideSecond.Add(-1)
	if r.insideSecond.Add(1) > mostWorkers {
		r.passedMax.Store(true)
	}
	return j, j.strike(ctx, r.inner)
}

func (r *rig) round() error {
	r.rounds++
	clear(r.ledger)
	stopMeddling := r.meddle()
	var running sync.WaitGroup
	for i, jobs := range slices.Collect(slices.Chunk(r.ledger, jobsEach)) {
		random := rand.New(rand.NewPCG(r.seed, uint64(r.rounds*len(r.ledger)+i)))
		for n := range jobs {
			jobs[n].fault, jobs[n].steps = drawFault(random), 2
		}
		running.Go(func() { callers[i%len(callers)](r, random, jobs) })
	}
	running.Wait()
	if err := stopMeddling(); err != nil {
		return err
	}
	return r.audit()
}

// meddle resizes and reads the pool while it works.
func (r *rig) meddle() (stop func() error) {
	random := rand.New(rand.NewPCG(r.seed, uint64(r.rounds)))
	var err error
	stopTicking := load.Every(meddleEvery, func() {
		err = errors.Join(err, r.second.Resize(pool.Max(1+random.IntN(mostWorkers))))
		r.resizes++
		r.pool.Snapshot()
	})
	return func() error {
		stopTicking()
		return err
	}
}

func (r *rig) audit() error {
	var snapshot pool.Snapshot
	if !eventually(func() bool {
		snapshot = r.pool.Snapshot()
		left := snapshot.InFlight + snapshot.Queued
		for _, stage := range snapshot.Stages {
			left += stage.Busy + stage.Queued
		}
		return left == 0 && r.handled.Load() == r.toHandle.Load()
	}) {
		return fmt.Errorf("every job has ended, but the error handler got %d of %d errors, and the pool shows %d in flight, %d queued and %+v",
			r.handled.Load(), r.toHandle.Load(), snapshot.InFlight, snapshot.Queued, snapshot.Stages)
	}
	if r.passedMax.Load() {
		return fmt.Errorf("more than %d were inside a stage with that Max", mostWorkers)
	}
	for i := range r.ledger {
		j := &r.ledger[i]
		if err := j.audit(); err != nil {
			return fmt.Errorf("job %d: %w", i, err)
		}
		if j.refused {
			r.refused++
		} else {
			r.accepted++
			r.injected[j.fault]++
		}
	}
	return nil
}

func (r *rig) faults() string {
	var counts []string
	for f := none + 1; f < faultKinds; f++ {
		counts = append(counts, fmt.Sprintf("%d %s", r.injected[f], faultNames[f]))
	}
	return fmt.Sprintf("faults: %s, %d resizes, %d policy panics, %d pools closed under load",
		strings.Join(counts, ", "), r.resizes, r.policy.plans.Load()/panicEvery, r.rounds*callersEach)
}

const panicEvery = 20 // plans

// flakyPolicy is a user's policy that panics now and then.
type flakyPolicy struct {
	policy.Policy
	plans atomic.Int64
}

func (f *flakyPolicy) Plan(estimates estimator.Estimates) policy.Plan {
	if f.plans.Add(1)%panicEvery == 0 {
		panic(errInjected)
	}
	return f.Policy.Plan(estimates)
}
