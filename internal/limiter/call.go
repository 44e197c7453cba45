package limiter

import "time"

// A Moment is when something happens.
type Moment struct {
	// Now is monotonic. Wall is the time since 1970, and may be wrong or jump.
	Now, Wall time.Duration
	// CPUBound says that a lack of CPU may be why calls take longer.
	CPUBound bool
	// Unheeded says that the owner does not keep to the limit, so a probe would show nothing.
	Unheeded bool
}

// A Caller is who makes a call.
type Caller struct {
	// Backlog is set for work that waits as long as it must, and cannot be refused.
	Backlog bool
	// Repeat is set if the same request has been refused before.
	Repeat bool
}

// A Call is the ticket that Begin gives and End takes.
type Call struct {
	Caller
	// Queued may be set before End, to the time that the call spent waiting for its owner's other limits.
	Queued time.Duration

	probed   bool  // it began under a probe, or before the queue had formed again
	inLull   bool  // it began when a full dependency should have had room
	inFlight int32 // calls in flight as this one began, itself included
	number   uint64
	began    time.Duration
}

// Begun reports whether the ticket came from Begin.
func (c Call) Begun() bool { return c.number > 0 }

// Began returns when the call began.
func (c Call) Began() time.Duration { return c.began }

// An Outcome is how a call ended.
type Outcome uint8

// The outcomes.
const (
	Succeeded Outcome = iota
	Failed            // with a plain error, which may be bad input
	Refused           // the dependency said "not now"
	GaveUp            // it timed out, or its caller left
	Ignored           // it says nothing of the dependency
)
