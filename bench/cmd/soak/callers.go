package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"

	"github.com/tandem-pool/tandem/pool"
)

// callers are the ways into the pool. Each returns when all its jobs have ended.
var callers = []func(*rig, *rand.Rand, []job){(*rig).do, (*rig).fire, (*rig).submit, (*rig).stream, (*rig).closeUnderLoad}

func (r *rig) do(random *rand.Rand, jobs []job) {
	for i := range jobs {
		j := &jobs[i]
		ctx, cancel := j.context(random)
		call := func() {
			// A panic or Goexit goes on through Do, and leaves this error in place.
			var err error = &pool.PanicError{}
			defer func() {
				if value := recover(); value != nil && j.fault != panics {
					panic(value)
				}
				j.refused = errors.Is(err, pool.ErrOverloaded)
				j.end(err)
			}()
			_, err = r.flow.Do(ctx, j)
		}
		if j.fault == exits {
			var doomed sync.WaitGroup
			doomed.Go(call)
			doomed.Wait()
		} else {
			call()
		}
		cancel()
	}
}

// fire uses Go and TryGo.
func (r *rig) fire(random *rand.Rand, jobs []job) {
	var pending sync.WaitGroup
	for i := range jobs {
		j, start := &jobs[i], r.first.Go
		if random.IntN(4) == 0 {
			start = r.first.TryGo
		}
		j.steps = 1
		j.spareContext()
		pending.Add(1)
		err := start(context.Background(), func(ctx context.Context) (err error) {
			defer pending.Done()
			err = &pool.PanicError{}
			defer func() {
				if j.end(err); err != nil {
					r.toHandle.Add(1)
				}
			}()
			_, err = r.firstStep(ctx, j)
			return err
		})
		if err != nil {
			j.refuse(err)
			pending.Done()
		}
	}
	pending.Wait()
}

// submit uses Submit and TrySubmit.
func (r *rig) submit(random *rand.Rand, jobs []job) {
	submitAll(r.flow, random, jobs)
}

func submitAll(flow pool.Flow[*job, *job], random *rand.Rand, jobs []job) {
	futures := make([]*pool.Future[*job], len(jobs))
	for i := range jobs {
		submit := flow.Submit
		if random.IntN(4) == 0 {
			submit = flow.TrySubmit
		}
		ctx, cancel := jobs[i].context(random)
		defer cancel()
		var err error
		if futures[i], err = submit(ctx, &jobs[i]); err != nil {
			jobs[i].refuse(err)
		}
	}
	for i, future := range futures {
		if !jobs[i].refused {
			jobs[i].deliver(future.Wait(context.Background()))
		}
	}
}

// stream uses an ordered Map, and then breaks out of another.
func (r *rig) stream(_ *rand.Rand, jobs []job) {
	next := 0
	for result, err := range r.flow.Map(context.Background(), func(yield func(*job) bool) {
		for i := range jobs {
			if jobs[i].spareContext(); !yield(&jobs[i]) {
				return
			}
		}
	}) {
		jobs[min(next, len(jobs)-1)].deliver(result, err) // a result too many doubles the last
		next++
	}
	endless := r.flow.Map(context.Background(), func(yield func(*job) bool) {
		for more := true; more; {
			more = yield(&job{steps: 2})
		}
	})
	endless(func(*job, error) bool { return false }) // what a break at the first result does
}

// closeUnderLoad makes a pool of its own, and closes it as a chosen job runs.
func (r *rig) closeUnderLoad(random *rand.Rand, jobs []job) {
	p, last := pool.New("short-lived"), &jobs[len(jobs)-1-random.IntN(len(jobs)/4)]
	var closing sync.WaitGroup
	for i := range jobs {
		jobs[i].steps = 1
	}
	submitAll(pool.Start(p.Stage("only"), func(ctx context.Context, j *job) (*job, error) {
		if j == last {
			closing.Go(p.Close)
		}
		return r.firstStep(ctx, j)
	}), random, jobs)
	p.Close()
	closing.Wait()
}
