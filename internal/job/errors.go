package job

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"
)

// Package pool exports and documents these.
var (
	ErrOverloaded = errors.New("pool: overloaded")
	ErrClosed     = errors.New("pool: closed")
	ErrNotStarted = errors.New("pool: not started")
	ErrDeadlock   = errors.New("pool: deadlock")
	ErrSkip       = errors.New("pool: skipped")
)

func isSkip(err error) bool { return err != nil && wrapsSkip(err) }

// isFailure reports whether a function's error counts as a failure, which nil and ErrSkip do not.
func isFailure(err error) bool { return err != nil && !wrapsSkip(err) }

// wrapsSkip is errors.Is, but quicker for what a filter returns.
func wrapsSkip(err error) bool {
	if failure, ok := err.(*stageFailure); ok { //nolint:errorlint // Any other goes to errors.Is.
		err = failure.err
	}
	return err == ErrSkip || errors.Is(err, ErrSkip) //nolint:errorlint // Likewise.
}

var errNilFunc = errors.New("pool: the function is nil")

// Errors makes the errors whose types belong to the public API.
type Errors interface {
	Overloaded(pool, reason string, retryAfter time.Duration, cause error) error
	InStage(stage string, input int, err error) error
	Panicked(message string, stack []byte, cause error) error
	// PerInput checks what a batch function returned. It returns an error for each
	// input if the function gave those, or else the error of the whole batch.
	PerInput(inputs, results int, err error) (each []error, whole error)
}

// noInput is the index of an error that did not come from a stream.
const noInput = -1

// A stageFailure is an error on its way out of a flow.
type stageFailure struct {
	stage *Stage
	err   error
}

func (f *stageFailure) Error() string { return f.err.Error() }
func (f *stageFailure) Unwrap() error { return f.err }

func (s *Stage) fail(err error) error {
	if err == nil {
		return nil
	}
	if err == ErrSkip { //nolint:errorlint // A wrapped ErrSkip needs a failure of its own.
		return &s.skipped
	}
	return &stageFailure{s, err}
}

// publish returns the error of a flow as its user is to see it.
func publish(err error, input int) error {
	failure, ok := err.(*stageFailure) //nolint:errorlint // Nothing wraps one.
	if !ok {
		return err
	}
	return failure.stage.pool.Errors.InStage(failure.stage.Name, input, failure.err)
}

// panicError takes what recover returned, which is nil for Goexit.
func (p *Pool) panicError(value any) error {
	if value == nil {
		value = "runtime.Goexit was called"
	}
	cause, _ := value.(error)
	if isSkip(cause) {
		cause = nil // A panic is a failure, whatever its value.
	}
	if retryAskedBy(cause) != nil {
		// A function that panics may have done part of its work, so it must not be retried.
		cause = &retryError{err: cause, gaveUp: true}
	}
	return p.Errors.Panicked(fmt.Sprint(value), debug.Stack(), cause)
}

func notStarted(ctx context.Context) error {
	return fmt.Errorf("%w: %w", ErrNotStarted, whyEnded(ctx))
}

// whyEnded returns the error of a context, with its cause.
func whyEnded(ctx context.Context) error {
	err, cause := ctx.Err(), context.Cause(ctx)
	switch {
	case errors.Is(err, cause):
		return err
	case errors.Is(cause, ErrClosed), errors.Is(cause, ErrOverloaded), isSkip(cause), retryAskedBy(cause) != nil:
		// These causes describe another job, and promise for example that nothing of it ran. They
		// are not wrapped, so that errors.Is does not match them for this job.
		return fmt.Errorf("%w: %s", err, cause.Error())
	}
	return fmt.Errorf("%w: %w", err, cause)
}

// report hands the error handler an error that has no caller to go to.
func (p *Pool) report(err error) {
	defer func() {
		if value := recover(); value != nil {
			p.logger().Error("pool: the error handler panicked", "error", err, "panic", p.panicError(value))
		}
	}()
	if p.OnError == nil {
		p.logger().Error("pool: background work failed", "error", err)
		return
	}
	p.OnError(err)
}
