package pool

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"
)

// Test for these with [errors.Is].
var (
	// ErrOverloaded means that a job was refused and nothing of it ran. The
	// error is an [*OverloadError].
	ErrOverloaded = errors.New("pool: overloaded")
	// ErrClosed means that a job came after Close, and nothing of it ran.
	ErrClosed = errors.New("pool: closed")
	// ErrNotStarted means that a context ended before the function waiting on it
	// began. The error also wraps the context's own. Earlier stages of the same
	// job may have run.
	ErrNotStarted = errors.New("pool: not started")
	// ErrDeadlock means that a nested visit or submit could never get a worker,
	// since all of them are held by visits that wait for it. It names the stages.
	ErrDeadlock = errors.New("pool: deadlock")
	// ErrLimit means that a stage could not be added to its pool, or that the
	// pool has too many stages to predict.
	ErrLimit = errors.New("pool: limit exceeded")
	// ErrUnknown means that the pool has not seen enough to predict.
	ErrUnknown = errors.New("pool: too little is known to predict")
	// ErrUnstable means that at the rate asked about, a queue would grow without end.
	ErrUnstable = errors.New("pool: the load is beyond capacity")
)

// An OverloadError is a refusal.
type OverloadError struct {
	Pool   string
	Reason string
	// RetryAfter is about how long the work now in the pool will take.
	RetryAfter time.Duration

	cause error // the context's, if the deadline passed in the queue
}

func (e *OverloadError) Error() string {
	return fmt.Sprintf("pool %q is overloaded: %s; retry after %v", e.Pool, e.Reason, e.RetryAfter)
}

// Is reports whether target is [ErrOverloaded] or, for a job whose deadline
// passed in the queue, [ErrNotStarted] or [context.DeadlineExceeded].
func (e *OverloadError) Is(target error) bool {
	return target == ErrOverloaded || errors.Is(e.cause, target)
}

// A StageError says where a flow, or a function given to [Stage.Go], failed.
type StageError struct {
	Stage string
	Index int // of the input to Map; otherwise -1
	Err   error
}

func (e *StageError) Error() string {
	if e.Index >= 0 {
		return fmt.Sprintf("stage %q, input %d: %v", e.Stage, e.Index, e.Err)
	}
	return fmt.Sprintf("stage %q: %v", e.Stage, e.Err)
}

func (e *StageError) Unwrap() error { return e.Err }

// A PanicError is a panic or a runtime.Goexit on a pool goroutine.
type PanicError struct {
	Message string // the panic's value, as fmt prints it
	Stack   []byte

	err error
}

func (e *PanicError) Error() string { return fmt.Sprintf("panic: %s\n\n%s", e.Message, e.Stack) }

// Unwrap returns the panic's value if that is an error.
func (e *PanicError) Unwrap() error { return e.err }

// newPanicError takes what recover returned, which is nil for Goexit.
func newPanicError(value any) *PanicError {
	if value == nil {
		value = "runtime.Goexit was called"
	}
	err, _ := value.(error)
	return &PanicError{Message: fmt.Sprint(value), Stack: debug.Stack(), err: err}
}

func notStarted(ctx context.Context) error {
	err := ctx.Err()
	if cause := context.Cause(ctx); !errors.Is(err, cause) {
		return fmt.Errorf("%w: %w: %w", ErrNotStarted, err, cause)
	}
	return fmt.Errorf("%w: %w", ErrNotStarted, err)
}

var errNilFunc = errors.New("pool: the function is nil")

// report hands the error handler an error that has no caller to go to.
func (p *Pool) report(err error) {
	defer func() {
		if value := recover(); value != nil {
			slog.Error("pool: the error handler panicked", "pool", p.name, "error", err, "panic", newPanicError(value))
		}
	}()
	if p.onError == nil {
		slog.Error("pool: background work failed", "pool", p.name, "error", err)
		return
	}
	p.onError(err)
}
