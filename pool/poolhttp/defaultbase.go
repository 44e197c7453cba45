package poolhttp

import (
	"context"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
)

// stockIdleConns is the MaxIdleConns that net/http gives its DefaultTransport.
// Any other value is the program's choice.
const stockIdleConns = 100

// initialDefault is http.DefaultTransport from before the program could replace
// it with a RoundTripper of this package.
var initialDefault = http.DefaultTransport

// A defaultBase is the base of a RoundTripper that was given none. It sends as
// http.DefaultTransport would, but that keeps only two idle connections to a
// host, so a stage of many workers would open one for nearly every request.
type defaultBase struct {
	// earlier is http.DefaultTransport as it was when Transport was called, or nil.
	earlier http.RoundTripper
	sending atomic.Int64
	closing atomic.Bool

	mu     sync.Mutex
	source *http.Transport
	clone  *http.Transport // of source, with room for more idle connections
}

// A passedKey marks the context of a request that a defaultBase has passed on.
type passedKey struct{ by *defaultBase }

// passedOn reports whether request has come back to b. That happens when the
// program has made b's RoundTripper, or a wrapper of it, the default transport.
func (b *defaultBase) passedOn(request *http.Request) bool {
	return request.Context().Value(passedKey{b}) != nil
}

func (b *defaultBase) RoundTrip(request *http.Request) (*http.Response, error) {
	next := http.DefaultTransport
	if b.passedOn(request) {
		next = b.earlierDefault()
	}
	source, ok := next.(*http.Transport)
	if !ok {
		marked := context.WithValue(request.Context(), passedKey{b}, true)
		return next.RoundTrip(request.WithContext(marked))
	}
	// A clone lacks the schemes that were added by RegisterProtocol.
	isWeb := request.URL != nil && (request.URL.Scheme == "http" || request.URL.Scheme == "https")
	if !isWeb || source.MaxIdleConnsPerHost != 0 {
		return source.RoundTrip(request)
	}
	sending := b.sending.Add(1)
	defer b.sending.Add(-1)
	return b.cloneWithRoom(source, int(sending)).RoundTrip(request)
}

func (b *defaultBase) earlierDefault() http.RoundTripper {
	if b.earlier != nil {
		return b.earlier
	}
	return initialDefault
}

// cloneWithRoom returns a clone of source that can keep the given number of idle
// connections. That number grows only as it is needed, since with no bound a crawler would keep a
// descriptor for every host that it has seen.
func (b *defaultBase) cloneWithRoom(source *http.Transport, connections int) *http.Transport {
	b.mu.Lock()
	defer b.mu.Unlock()
	// Two clones at once could exceed MaxConnsPerHost between them.
	mayGrow := source.MaxIdleConns == stockIdleConns && source.MaxConnsPerHost == 0
	if b.source == source && (!mayGrow || connections <= b.clone.MaxIdleConns) {
		return b.clone
	}

	// The fields of a transport in use may not be changed, so more room takes a new clone.
	if b.clone != nil {
		b.clone.CloseIdleConnections()
	}
	b.source, b.clone = source, source.Clone()
	b.clone.MaxIdleConnsPerHost = math.MaxInt32
	for mayGrow && b.clone.MaxIdleConns < connections {
		b.clone.MaxIdleConns *= 2
	}
	return b.clone
}

func (b *defaultBase) CloseIdleConnections() {
	b.mu.Lock()
	clone := b.clone
	b.mu.Unlock()
	if clone != nil {
		clone.CloseIdleConnections()
	}
	// The default transport may wrap this one, so the flag prevents an endless recursion.
	if b.closing.CompareAndSwap(false, true) {
		defer b.closing.Store(false)
		closeIdleConnections(http.DefaultTransport)
		closeIdleConnections(b.earlierDefault())
	}
}

func closeIdleConnections(transport http.RoundTripper) {
	closer, ok := transport.(interface{ CloseIdleConnections() })
	if ok {
		closer.CloseIdleConnections()
	}
}
