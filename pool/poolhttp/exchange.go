package poolhttp

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/felixge/httpsnoop"
)

// patience is how long a request may go at its client's pace and stay a job.
// It is far above the cost of I/O that does not block, and above most round
// trips, so ordinary requests remain in the estimates.
const patience = 100 * time.Millisecond

// An exchange watches the traffic between a handler and its client. It notes
// the response's status, and calls detach once patience has run out.
type exchange struct {
	detach func()
	status int // 0 until the final header is written

	// A full-duplex handler reads and writes from different goroutines.
	mu      sync.Mutex
	waits   int           // in progress; the clock runs while there are any
	since   time.Time     // when the clock last started
	spent   time.Duration // before that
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

// end stops the clock for good.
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
	if e.status == 0 && code >= http.StatusOK {
		e.status = code
	}
}

// timeWrite runs a write to the client with the clock running.
func timeWrite[Data, Count any](e *exchange, write func(Data) (Count, error)) func(Data) (Count, error) {
	return func(data Data) (Count, error) {
		e.noteStatus(http.StatusOK)
		e.beginWait()
		defer e.endWait()
		return write(data)
	}
}

// wrap returns a writer that has exactly the optional interfaces of w.
func (e *exchange) wrap(w http.ResponseWriter) http.ResponseWriter {
	return httpsnoop.Wrap(w, httpsnoop.Hooks{
		WriteHeader: func(writeHeader httpsnoop.WriteHeaderFunc) httpsnoop.WriteHeaderFunc {
			return func(code int) {
				e.noteStatus(code)
				writeHeader(code)
			}
		},
		Write:       func(f httpsnoop.WriteFunc) httpsnoop.WriteFunc { return timeWrite(e, f) },
		WriteString: func(f httpsnoop.WriteStringFunc) httpsnoop.WriteStringFunc { return timeWrite(e, f) },
		ReadFrom:    func(f httpsnoop.ReadFromFunc) httpsnoop.ReadFromFunc { return timeWrite(e, f) },
		Flush: func(flush httpsnoop.FlushFunc) httpsnoop.FlushFunc {
			return func() {
				e.noteStatus(http.StatusOK)
				e.beginWait() // never ended: the pauses of a stream count too
				flush()
			}
		},
		Hijack: func(hijack httpsnoop.HijackFunc) httpsnoop.HijackFunc {
			return func() (net.Conn, *bufio.ReadWriter, error) {
				conn, buffers, err := hijack()
				if err == nil {
					e.detach()
				}
				return conn, buffers, err
			}
		},
	})
}

// A timedBody is a request body whose reads run the exchange's clock.
type timedBody struct {
	io.ReadCloser
	client *exchange
}

func (b timedBody) Read(p []byte) (int, error) {
	b.client.beginWait()
	defer b.client.endWait()
	return b.ReadCloser.Read(p)
}
