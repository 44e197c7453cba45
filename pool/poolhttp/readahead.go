package poolhttp

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// readAheadLimit is as much as net/http itself reads of a refused request
	// in order to keep its connection.
	readAheadLimit = 256 << 10
	// readAheadDelay spares requests that are admitted promptly a goroutine and a copy.
	readAheadDelay = 20 * time.Millisecond
	readAheadChunk = 16 << 10
)

// A readAhead is the body of a request that may have to queue. While it does,
// the body is read into memory, since net/http watches an HTTP/1 connection
// for a departed client only after the end of the body.
//
// The reading is done on the side so that the handler can start, and set its
// own read deadline or answer in full duplex, before the body has all come.
type readAhead struct {
	source  io.ReadCloser
	start   *time.Timer
	stopped atomic.Bool

	mu      sync.Mutex
	changed sync.Cond
	filling bool // fill is due or running, and it alone may read source
	unread  []byte
	err     error // from source; it follows unread
}

// startReadAhead returns nil, on which stop and finish do nothing, if reading
// ahead would not help r.
func startReadAhead(r *http.Request) *readAhead {
	// A body of unknown length may be a stream that never ends, and to read
	// one that awaits 100 Continue is to ask for it.
	short := hasBody(r) && 0 < r.ContentLength && r.ContentLength <= readAheadLimit
	if !short || r.ProtoMajor != 1 || r.Header.Get("Expect") != "" {
		return nil
	}
	b := &readAhead{source: r.Body, filling: true}
	b.changed.L = &b.mu
	b.start = time.AfterFunc(readAheadDelay, b.fill)
	return b
}

func (b *readAhead) fill() {
	defer b.endFill()
	chunk := make([]byte, readAheadChunk)
	// The limit is checked again: an outer handler may be decompressing the body.
	for total := 0; total <= readAheadLimit && !b.stopped.Load(); {
		n, err := b.source.Read(chunk)
		total += n

		b.mu.Lock()
		b.unread, b.err = append(b.unread, chunk[:n]...), err
		b.changed.Broadcast()
		b.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (b *readAhead) endFill() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.filling = false
	b.changed.Broadcast()
}

// stop lets no further read ahead begin.
func (b *readAhead) stop() {
	if b == nil {
		return
	}
	b.stopped.Store(true)
	if b.start.Stop() {
		b.endFill()
	}
}

// finish waits for a read in progress, as a body must not be read after its
// handler has returned.
func (b *readAhead) finish() {
	if b == nil {
		return
	}
	b.stop()
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.filling {
		b.changed.Wait()
	}
}

func (b *readAhead) Read(p []byte) (int, error) {
	if n, err := b.takeUnread(p); n > 0 || err != nil || len(p) == 0 {
		return n, err
	}
	return b.source.Read(p)
}

// takeUnread returns 0 and nil once it is the caller's turn to read source.
func (b *readAhead) takeUnread(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.filling && len(b.unread) == 0 {
		b.changed.Wait()
	}
	if len(b.unread) == 0 {
		return 0, b.err
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

func (b *readAhead) Close() error {
	b.finish()
	return b.source.Close()
}
