package poolhttp

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// patience is how long in all a request may wait for its client before it is detached from the pool.
// It is far above the cost of I/O that does not block, and above most round
// trips, so ordinary requests remain in the estimates.
const patience = 100 * time.Millisecond

// An exchange watches the traffic between a handler and its client. It notes
// the response's status, and calls detach once patience has run out.
type exchange struct {
	detach  func()
	status  atomic.Int32 // 0 until the final header is written
	written atomic.Int64 // bytes, except those sent by ReadFrom
	writer  watchedWriter

	// A full-duplex handler reads and writes from different goroutines.
	mu      sync.Mutex
	waits   int           // reads and writes in progress; their time counts against patience
	since   time.Time     // when waits last rose from zero
	spent   time.Duration // the time spent waiting before since
	timeout *time.Timer
}

func (e *exchange) beginWait() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.waits++; e.waits > 1 || e.spent >= patience {
		return
	}
	e.since = time.Now()
	if e.timeout == nil {
		e.timeout = time.AfterFunc(patience, e.detach)
	} else {
		e.timeout.Reset(patience - e.spent)
	}
}

func (e *exchange) endWait() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.waits--; e.waits > 0 || e.spent >= patience {
		return
	}
	// With patience spent, the timer is due and is left to fire.
	if e.spent += time.Since(e.since); e.spent < patience {
		e.timeout.Stop()
	}
}

// end stops counting the time that is spent waiting for the client.
func (e *exchange) end() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.spent = patience
	if e.timeout != nil {
		e.timeout.Stop()
	}
}

// noteStatus keeps the first final status, which is the one the client gets.
func (e *exchange) noteStatus(code int) {
	if code >= http.StatusOK {
		e.status.CompareAndSwap(0, int32(code))
	}
}
