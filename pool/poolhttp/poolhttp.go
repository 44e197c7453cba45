// Package poolhttp makes each HTTP request a job of a [pool.Pool], so that
// handlers only mark their stages and overload is answered at the door, before
// it has cost anything.
//
// # Overload
//
// A request waits for admission for one second at most, unless the pool has a
// [pool.MaxWait] of its own. One that is refused gets 503 Service Unavailable
// with Retry-After, and its handler never runs. The wait sets no deadline on
// the handler.
//
// # Clients that leave
//
// A request whose client has left gives up its place in the queue. An HTTP/1
// server learns of that only once the request's body has been read, so a body
// of up to 256 KiB is read ahead while its request waits. A request whose body
// is longer, of unknown length or awaiting 100 Continue keeps its place until
// it is admitted or refused.
//
// # Streams and slow clients
//
// A request whose pace is set by its client says nothing of the server's
// capacity. It leaves the pool, as by [pool.Detach], when its connection is
// hijacked, 100 ms after its first flush, or once it has spent 100 ms in all
// reading its body and writing its response. The handler goes on, and each
// stage that it visits later is a job of its own, which may be refused: see
// [Refuse].
//
// A visit holds its worker regardless, so read and write outside stages. A
// long poll, which waits in silence, should call [pool.Detach] itself.
package poolhttp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// defaultMaxWait is long enough to absorb a burst, and well short of the time
// after which people and proxies give up.
const defaultMaxWait = time.Second

// errServerFault makes the pool count a 5xx response as a failed job.
var errServerFault = errors.New("poolhttp: the handler answered with a server error")

// An Option configures [Middleware].
type Option func(*config)

type config struct {
	bypass []func(*http.Request) bool
}

// Bypass lets requests for exactly these URL paths skip the pool: they never
// wait and are not counted. It is meant for health checks and metrics, which
// matter most under overload. It panics if a path does not begin with a slash.
func Bypass(paths ...string) Option {
	for _, path := range paths {
		if !strings.HasPrefix(path, "/") {
			panic(fmt.Sprintf("poolhttp: Bypass(%q): a path begins with a slash", path))
		}
	}
	paths = slices.Clone(paths)
	return BypassFunc(func(r *http.Request) bool { return slices.Contains(paths, r.URL.Path) })
}

// BypassFunc is like [Bypass] for the requests that match reports true for.
func BypassFunc(match func(*http.Request) bool) Option {
	if match == nil {
		panic("poolhttp: BypassFunc(nil): a function is needed")
	}
	return func(c *config) { c.bypass = append(c.bypass, match) }
}

// Middleware returns a wrapper that runs each request as a job of p, on the
// request's own goroutine. The handler passes the request's context to the
// stages that it visits. A response with a status of 500 or above counts as a
// failed job.
//
// The handler's [http.ResponseWriter] can flush, hijack and serve an
// [http.ResponseController] just as the server's own can.
func Middleware(p *pool.Pool, opts ...Option) func(http.Handler) http.Handler {
	if p == nil {
		panic("poolhttp: Middleware(nil): a pool is needed")
	}
	var c config
	for _, opt := range opts {
		opt(&c)
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			for _, bypass := range c.bypass {
				if bypass(r) {
					next.ServeHTTP(w, r)
					return
				}
			}
			serveAsJob(p, next, w, r)
		})
	}
}

func serveAsJob(p *pool.Pool, next http.Handler, w http.ResponseWriter, r *http.Request) {
	body := startReadAhead(r)
	defer body.finish()

	admitted := false
	err := p.Do(pool.WithMaxWait(r.Context(), defaultMaxWait), func(ctx context.Context) error {
		admitted = true
		body.stop()
		return serveAdmitted(ctx, next, w, r, body)
	})
	if !admitted && !Refuse(w, err) {
		http.Error(w, http.StatusText(http.StatusInternalServerError), http.StatusInternalServerError)
	}
}

// serveAdmitted runs the handler, and returns the outcome for the pool to count.
func serveAdmitted(ctx context.Context, next http.Handler, w http.ResponseWriter, r *http.Request, body *readAhead) error {
	client := &exchange{detach: func() { pool.Detach(ctx) }}
	defer client.end()

	inner := r.WithContext(ctx)
	if body != nil {
		inner.Body = body
	}
	if hasBody(inner) {
		inner.Body = timedBody{inner.Body, client}
	}
	// The server removes the temporary files of its own request's form alone.
	defer func() { r.MultipartForm = inner.MultipartForm }()

	next.ServeHTTP(client.wrap(w), inner)

	if err := ctx.Err(); err != nil {
		return err
	}
	if client.status >= http.StatusInternalServerError {
		return errServerFault
	}
	return nil
}

func hasBody(r *http.Request) bool { return r.Body != nil && r.Body != http.NoBody }

// Refuse answers 503 with Retry-After and reports true if err says that a pool
// turned work away: it was overloaded or closed, or the context ended while
// the work was queued. For any other error it writes nothing and reports false.
//
// [Middleware] does this at the door. A handler calls Refuse on the error from
// a stage, which can refuse a request that has left the pool or bypassed it.
func Refuse(w http.ResponseWriter, err error) bool {
	if !errors.Is(err, pool.ErrOverloaded) && !errors.Is(err, pool.ErrClosed) && !errors.Is(err, pool.ErrNotStarted) {
		return false
	}
	// Retry-After counts whole seconds, and 0 would invite a retry at once.
	seconds := int64(1)
	if overload, ok := errors.AsType[*pool.OverloadError](err); ok {
		seconds = max(seconds, int64((overload.RetryAfter+time.Second-1)/time.Second))
	}
	w.Header().Set("Retry-After", strconv.FormatInt(seconds, 10))
	// The error itself names pools and stages, which are not the client's business.
	http.Error(w, "the server is busy; try again later", http.StatusServiceUnavailable)
	return true
}
