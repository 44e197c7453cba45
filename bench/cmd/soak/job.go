package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// A fault is what goes wrong with one job.
type fault int

const (
	none      fault = iota
	fails           // returns an error
	panics          // with errInjected
	exits           // calls runtime.Goexit
	cancelled       // from another goroutine, at any moment
	expires         // its deadline is microseconds away
	stalls          // holds its worker for a millisecond
	nests           // visits another stage from inside one
	faultKinds
)

var faultNames = [faultKinds]string{"", "errors", "panics", "Goexits", "cancellations", "deadlines", "stalls", "nested visits"}

// oneIn is how rare each fault is. Together they strike about one job in 140.
const oneIn = 1000

var errInjected = errors.New("injected fault")

// A job is a line of the ledger: what should happen, and what did.
type job struct {
	fault   fault
	steps   int // how many stages it should visit; the fault strikes in the last
	runs    [2]atomic.Int32
	ends    atomic.Int32
	refused bool  // it was never accepted
	err     error // what it ended or was refused with
}

func drawFault(random *rand.Rand) fault {
	if f := fault(random.IntN(oneIn)); f < faultKinds {
		return f
	}
	return none
}

func (j *job) end(err error) {
	j.err = err
	j.ends.Add(1)
}

// deliver ends the job with a result, which must be its own.
func (j *job) deliver(result *job, err error) {
	if err == nil && result != j {
		err = errors.New("the result of another job")
	}
	j.end(err)
}

// spareContext drops a fault that needs the job to have a context of its own.
func (j *job) spareContext() {
	if j.fault == cancelled || j.fault == expires {
		j.fault = none
	}
}

func (j *job) refuse(err error) {
	j.refused = true
	j.end(err)
}

// context carries the job's fault, if that is in its context.
func (j *job) context(random *rand.Rand) (context.Context, context.CancelFunc) {
	switch j.fault {
	case cancelled:
		ctx, cancel := context.WithCancel(context.Background())
		go cancel()
		return ctx, cancel
	case expires:
		return context.WithTimeout(context.Background(), time.Duration(random.IntN(200))*time.Microsecond)
	}
	return context.Background(), func() {}
}

// strike is the body of the job's last step.
func (j *job) strike(ctx context.Context, inner *pool.Stage) error {
	switch j.fault {
	case fails:
		return errInjected
	case panics:
		panic(errInjected)
	case exits:
		runtime.Goexit()
	case stalls:
		time.Sleep(time.Millisecond)
	case nests:
		return inner.Do(ctx, func(context.Context) error { return nil })
	}
	return nil
}

// audit checks that the job ended once, ran each step once at most, and ended
// as its fault says it should.
func (j *job) audit() error {
	first, second := int(j.runs[0].Load()), int(j.runs[1].Load())
	ran, ends := first+second, j.ends.Load()
	_, panicked := errors.AsType[*pool.PanicError](j.err)
	interrupted := (j.fault == cancelled || j.fault == expires) && (errors.Is(j.err, context.Canceled) ||
		errors.Is(j.err, context.DeadlineExceeded) || errors.Is(j.err, pool.ErrOverloaded))

	var right bool
	switch {
	case ends != 1 || first > 1 || second > first:
	case j.refused:
		right = ran == 0 && (interrupted || errors.Is(j.err, pool.ErrOverloaded) || errors.Is(j.err, pool.ErrClosed))
	case interrupted:
		right = true
	case ran != j.steps:
	case j.fault == fails:
		right = errors.Is(j.err, errInjected)
	case j.fault == panics || j.fault == exits:
		right = panicked
	default:
		right = j.err == nil
	}
	if right {
		return nil
	}
	return fmt.Errorf("a job of %d steps with the fault %q ran them %d and %d times, and ended %d times with %q (refused: %v)",
		j.steps, faultNames[j.fault], first, second, ends, fmt.Sprint(j.err), j.refused)
}
