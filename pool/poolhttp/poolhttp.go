// Package poolhttp makes each HTTP request a job of a [pool.Pool], so that
// handlers only mark their stages and a request that cannot be served is refused before
// it has cost anything. For outgoing requests there is [Transport].
//
// # Overload
//
// A request waits for admission for one second at most, unless the pool has a
// [pool.MaxWait] of its own. One that is refused gets 503 Service Unavailable
// with Retry-After, and its handler never runs. The wait sets no deadline on
// the handler.
//
// # Classes
//
// A request's class is the [http.ServeMux] pattern that it matches, such as
// "GET /orders/{id}", whether the middleware is around the mux or inside it. A
// client cannot make one up. If other middleware comes between this one and
// the mux, see [Routes]. For another router, see [ClassFunc].
//
// If requests differ and none has a class, the pool logs one warning.
//
// # Requests in the queue
//
// A request whose client has left gives up its place, unless it has a body and
// came over HTTP/1, where the server cannot tell until the body is read.
//
// Over HTTP/2 a queued upload is read into memory, so that it does not hold up
// the others on its connection. One that would take the process's total past
// 32 MiB is refused.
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

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/pool"
)

// defaultMaxWait is long enough to absorb a burst, and well short of the time
// after which people and proxies give up.
const defaultMaxWait = time.Second

// These tell the pool how to count a request.
var (
	errServerFault = errors.New("poolhttp: the answer was a server error")
	errAborted     = fmt.Errorf("poolhttp: the handler aborted: %w", label.ErrCanceled)
	errUploadLost  = fmt.Errorf("%w: the upload was %w", pool.ErrNotStarted, label.ErrCanceled)
)

// An Option configures [Middleware].
type Option func(*config)

type config struct {
	bypass []func(*http.Request) bool
	mux    matcher
	class  func(*http.Request) string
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

// Routes names the mux whose patterns are the classes, for when other middleware
// comes between this one and the mux. Without it they are learned from requests
// that have been served, which fails if that middleware passes on a copy of the
// request, as any that adds to its context does.
func Routes(mux *http.ServeMux) Option {
	if mux == nil {
		panic("poolhttp: Routes(nil): a mux is needed")
	}
	return func(c *config) { c.mux = mux }
}

// ClassFunc names each request's class, for a router that is not an [http.ServeMux]
// or a route whose requests differ in cost. It is called before the request is admitted,
// so it should be quick and leave the body unread. If it returns "", the class is the
// request's pattern. A class from [pool.WithClass] overrides both.
//
// A name is cut to 256 bytes of UTF-8, and past 256 classes the rest count as one. So a
// name from a client's data cannot exhaust memory, but it can crowd out the real classes:
// return a route's template, and not its path. ClassFunc panics if class is nil.
func ClassFunc(class func(*http.Request) string) Option {
	if class == nil {
		panic("poolhttp: ClassFunc(nil): a function is needed")
	}
	return func(c *config) { c.class = class }
}

// Middleware returns a wrapper that runs each request as a job of p, on the
// request's own goroutine. The handler passes the request's context to the
// stages that it visits. A response with a status of 500 or above counts as a
// failed job, and a panic with [http.ErrAbortHandler] as a canceled one.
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
	// The handlers share one survey, since some routers wrap anew for each request.
	survey := new(classSurvey)
	return func(next http.Handler) http.Handler {
		h := &handler{pool: p, bypass: c.bypass, class: c.class, survey: survey, next: next}
		if h.routes.mux = c.mux; c.mux == nil {
			h.routes.mux, _ = next.(matcher)
		}
		if h.routes.mux != nil || c.class != nil {
			survey.over.Store(true)
		}
		return http.HandlerFunc(h.serve)
	}
}

type handler struct {
	pool   *pool.Pool
	bypass []func(*http.Request) bool
	class  func(*http.Request) string // may be nil
	routes router
	survey *classSurvey
	next   http.Handler
}

func (h *handler) serve(w http.ResponseWriter, r *http.Request) {
	for _, bypass := range h.bypass {
		if bypass(r) {
			h.next.ServeHTTP(w, r)
			return
		}
	}
	route := h.routes.find(r)
	served, err := h.serveAsJob(w, r, route)
	switch {
	case errors.Is(err, errAborted):
		panic(http.ErrAbortHandler)
	case served:
		h.routes.learn(r, route)
		return
	}
	if r.Pattern != route {
		r.Pattern = route // so that logs and traces know what was refused
	}
	if !Refuse(w, err) {
		http.Error(w, http.StatusText(http.StatusInternalServerError), http.StatusInternalServerError)
	}
}

// serveAsJob reports whether the handler ran, and the job's outcome.
func (h *handler) serveAsJob(w http.ResponseWriter, r *http.Request, route string) (served bool, err error) {
	class, kind := h.classify(r, route)
	routed := class != ""
	ctx, body := startUpload(w, r)
	defer body.finish()
	ctx = label.With(ctx, func(s *label.Set) {
		s.Route, s.Kind = class, kind
		s.Request.Pool, s.Request.MaxWait = h.pool, defaultMaxWait
	})
	err = h.pool.Do(ctx, func(ctx context.Context) error {
		client := &exchange{detach: func() { pool.Detach(ctx) }}
		defer client.end()
		if served = body.handOver(client); !served {
			return errUploadLost
		}
		inner := innerRequest(ctx, r, body, client)
		defer copyBack(r, inner)
		outcome := serveAdmitted(h.next, client, w, inner)
		if !h.survey.over.Load() {
			h.survey.note(ctx, r, routed, int(client.status.Load()))
		}
		return outcome
	})
	return served, err
}

// classify returns r's class and, if that class covers several paths, its kind: see kindOf.
func (h *handler) classify(r *http.Request, route string) (class, kind string) {
	if h.class != nil {
		if name := h.class(r); name != "" {
			return label.ClassName(name), ""
		}
	}
	return route, kindOf(r, route)
}

// serveAdmitted runs the handler, and returns the outcome for the pool to count.
func serveAdmitted(next http.Handler, client *exchange, w http.ResponseWriter, r *http.Request) (err error) {
	ctx := r.Context()
	defer func() {
		// As in net/http, only ErrAbortHandler itself is an abort, and not an error that wraps it.
		// Any other panic is raised again from here, so its stack is still there to print.
		switch value := recover(); value {
		case nil:
		case http.ErrAbortHandler:
			err = errAborted
		default:
			panic(value)
		}
	}()
	next.ServeHTTP(client.wrap(w), r)

	if err := ctx.Err(); err != nil {
		return err
	}
	if client.status.Load() >= http.StatusInternalServerError {
		return errServerFault
	}
	return nil
}

// Refuse answers 503 with Retry-After and reports true if err says that a pool
// turned work away: it was overloaded or closed, or the context ended while
// the work was queued. For any other error it writes nothing and reports false.
//
// [Middleware] does this before a handler runs. A handler calls Refuse on the error from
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
