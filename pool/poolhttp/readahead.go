package poolhttp

import (
	"io"
	"sync"
)

// readAheadChunk is the usual size of an HTTP/2 frame.
const readAheadChunk = 16 << 10

// A readAhead is a body that can be read into memory before anyone asks for it.
// Its reader gets the same bytes, error or panic as from the source.
type readAhead struct {
	source io.ReadCloser

	mu       sync.Mutex
	changed  sync.Cond
	filling  bool // fill is due or running, and it alone may read source
	stopped  bool
	unread   [][]byte
	err      error // from source; it follows unread
	panicked any   // from source; it too follows unread
}

// newReadAhead must be followed by one call of fill, on a goroutine of its own,
// or else of endFill.
func newReadAhead(source io.ReadCloser) *readAhead {
	b := &readAhead{source: source, filling: true}
	b.changed.L = &b.mu
	return b
}

// fill reads until the source ends, stop is called, or more reports false. It calls more
// with the bytes of memory that each read has taken, and never after stop has returned.
func (b *readAhead) fill(more func(n int) bool) {
	defer func() { b.endFill(recover()) }()
	buffer := make([]byte, readAheadChunk)
	for goOn := true; goOn; {
		n, err := b.source.Read(buffer)

		b.mu.Lock()
		b.keepLocked(buffer[:n])
		b.err = err
		goOn = err == nil && !b.stopped && more(n)
		b.changed.Broadcast()
		b.mu.Unlock()
	}
}

// keepLocked joins small reads, so that a trickle takes no more memory than its bytes.
func (b *readAhead) keepLocked(data []byte) {
	if last := len(b.unread) - 1; last >= 0 && len(b.unread[last])+len(data) <= readAheadChunk {
		b.unread[last] = append(b.unread[last], data...)
	} else if len(data) > 0 {
		b.unread = append(b.unread, append([]byte(nil), data...))
	}
}

func (b *readAhead) endFill(panicked any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.filling, b.panicked = false, panicked
	b.changed.Broadcast()
}

// stop makes the read in progress the last, and reports whether there is one.
func (b *readAhead) stop() (reading bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stopped = true
	return b.filling
}

// wait blocks until fill has returned.
func (b *readAhead) wait() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.filling {
		b.changed.Wait()
	}
}

func (b *readAhead) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if n, err := b.takeUnread(p); n > 0 || err != nil {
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
		if b.panicked != nil {
			panic(b.panicked)
		}
		return 0, b.err
	}
	n := copy(p, b.unread[0])
	if b.unread[0] = b.unread[0][n:]; len(b.unread[0]) == 0 {
		b.unread[0] = nil
		b.unread = b.unread[1:]
	}
	return n, nil
}

// Close also ends a read in progress, as the bodies of net/http allow.
func (b *readAhead) Close() error {
	b.stop()
	return b.source.Close()
}
