package poolhttp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tandem-pool/tandem/internal/job"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/pool"
)

var (
	errRefused = errors.New("poolhttp: the server refused the request")
	errNoStage = errors.New("poolhttp: RoundTripper.Stage is nil: a stage is needed")
)

// A RoundTripper makes each round trip a visit of a stage, so that the pool finds
// how much each server can take. Every host is a destination, as by
// [pool.Stage.For], and what one host says slows no other. The visit ends when the
// response's header has come, so a body that is read slowly or never closed holds
// no worker.
//
// # Pushback
//
// A status of 429, 503 or 529 is pushback. So is a 403 that names a wait or says
// that a quota is spent. The request is sent again as by [pool.RetryLater], no
// sooner than Retry-After or Retry-After-Ms says, or else than the quota resets.
//
// A 503 may follow work, so after one that is done only for GET, HEAD, OPTIONS,
// TRACE, PUT and DELETE, and for requests with an Idempotency-Key header. A
// request with a body needs GetBody, which [http.NewRequest] sets for a body in
// memory. With [pool.Attempts] of 1 nothing is sent again.
//
// If the request cannot be sent again, or the wait would pass its deadline or
// the bound of RetryLater, the caller gets the last response. A request that the
// pool turns away before it is ever sent fails with the pool's error, as
// [pool.Stage.Do] does.
//
// # Quotas
//
// When any response tells how many requests remain, only that many more are sent
// to its destination until the quota resets. The fields read are RateLimit,
// RateLimit-Remaining and -Reset, X-RateLimit-Remaining and -Reset, and those of
// OpenAI and Anthropic. Values that are malformed or absurd are ignored.
//
// A RoundTripper is safe for concurrent use. Like an [http.Transport] it should be
// made once and reused, and not be changed or copied after its first request.
type RoundTripper struct {
	// Stage is the stage that requests visit. It must be set.
	Stage *pool.Stage

	// Base sends the requests. If it is nil they are sent as by
	// [http.DefaultTransport], with the settings that it has at the first request.
	// Unless those bound the idle connections, as many are kept as the stage uses.
	Base http.RoundTripper

	// Destination names what a request shares its limits with. If it is nil, that
	// is the URL's host in lower case, with its port unless that is the default.
	Destination func(*http.Request) string

	// Pushback reports whether a response is a refusal, and the wait that it asks
	// for, or 0. It replaces the built-in rules, those for quotas too. A refusal
	// with a status of 500 or above, except 529, is sent again only where a 503
	// would be. If Pushback reads the body, it must put another in its place.
	Pushback func(*http.Response) (after time.Duration, ok bool)

	// Timeout bounds each attempt, from when it is sent until its response's body
	// has been read. Unlike [http.Client.Timeout] it leaves out the waits for a
	// worker and for a retry. An attempt that times out is not repeated, and a
	// connection upgraded by a 101 is not bound. Zero or less means no bound.
	Timeout time.Duration

	defaultBase defaultBase
}

// Transport returns a [RoundTripper] with only Stage and Base set.
func Transport(stage *pool.Stage, base http.RoundTripper) http.RoundTripper {
	if stage == nil {
		panic("poolhttp: Transport(nil): a stage is needed")
	}
	return &RoundTripper{Stage: stage, Base: base, defaultBase: defaultBase{earlier: http.DefaultTransport}}
}

// CloseIdleConnections serves [http.Client.CloseIdleConnections].
func (t *RoundTripper) CloseIdleConnections() { closeIdleConnections(t.base()) }

// RoundTrip implements [http.RoundTripper].
func (t *RoundTripper) RoundTrip(request *http.Request) (*http.Response, error) {
	if t.Stage == nil {
		closeBody(request.Body) // as a RoundTripper must, whatever happens
		return nil, errNoStage
	}
	if t.Base == nil && t.defaultBase.passedOn(request) {
		return t.defaultBase.RoundTrip(request) // The request has come back through the default transport, within its visit.
	}

	trip := roundTrip{via: t, request: request}
	err := t.Stage.For(t.destination(request)).Do(job.Routed(request.Context()), trip.attempt)
	switch {
	case !trip.sent:
		closeBody(request.Body)
		return nil, err
	case trip.refusal != nil && errors.Is(request.Context().Err(), context.Canceled):
		trip.refusal.discard()
		return nil, context.Cause(request.Context())
	case trip.refusal != nil:
		trip.refusal.handOver()
	}
	return trip.response, trip.err
}

func (t *RoundTripper) base() http.RoundTripper {
	if t.Base != nil {
		return t.Base
	}
	return &t.defaultBase
}

func (t *RoundTripper) destination(request *http.Request) string {
	if t.Destination != nil {
		return t.Destination(request)
	}
	if request.URL == nil {
		return "" // The base transport reports the missing URL.
	}
	host := strings.ToLower(request.URL.Host)
	switch request.URL.Scheme {
	case "http":
		host = strings.TrimSuffix(host, ":80")
	case "https":
		host = strings.TrimSuffix(host, ":443")
	}
	return strings.TrimSuffix(host, ":")
}

func (t *RoundTripper) judge(response *http.Response) verdict {
	if t.Pushback == nil {
		return judge(response, time.Now())
	}
	wait, refused := t.Pushback(response)
	return verdict{refused: refused, wait: max(0, wait)}
}

// attemptContext returns a context that can end one attempt and leave the request alive.
func (t *RoundTripper) attemptContext(ctx context.Context) (context.Context, context.CancelFunc) {
	if t.Timeout > 0 {
		return context.WithTimeout(ctx, t.Timeout)
	}
	return context.WithCancel(ctx)
}

// A roundTrip is the attempts to send one request.
type roundTrip struct {
	via     *RoundTripper
	request *http.Request
	sent    bool

	// The result of the last attempt.
	response *http.Response
	err      error
	refusal  *refusal // the response's body, if a retry was asked for
}

// attempt sends the request once, and returns the outcome for the pool.
func (t *roundTrip) attempt(visit context.Context) error {
	body := t.request.Body
	if t.sent && hasBody(t.request) {
		fresh, err := t.request.GetBody()
		if err != nil {
			return fmt.Errorf("%w: %w", label.ErrCanceled, err)
		}
		body = fresh
	}
	if t.refusal != nil {
		t.refusal.discard()
	}
	t.sent, t.refusal = true, nil

	ctx, cancel := t.via.attemptContext(visit)
	bodyCancels := false
	defer func() {
		if !bodyCancels {
			cancel()
		}
	}()
	request := t.request.WithContext(ctx)
	request.Body = body
	//nolint:bodyclose // The caller closes it, or the next attempt does.
	t.response, t.err = t.via.base().RoundTrip(request)
	if t.err != nil || t.response == nil {
		return t.err
	}
	if t.response.Request != nil {
		// A caller may build its next request on this one, after the attempt's context has ended.
		t.response.Request = t.response.Request.WithContext(t.request.Context())
	}

	v := t.via.judge(t.response)
	if v.quota.reset > 0 {
		job.NoteQuota(visit, v.quota.remaining, v.quota.reset)
	}
	bodyCancels = true
	return t.settle(v, cancel)
}

// settle has the response's body call cancel when it ends, and returns the outcome for the pool.
func (t *roundTrip) settle(v verdict, cancel context.CancelFunc) error {
	if v.refused && maySendAgain(t.request, t.response.StatusCode) {
		t.refusal = keepRefusal(t.response.Body, cancel)
		t.response.Body = t.refusal
		return pool.RetryLater(errRefused, v.wait)
	}
	cancelAfterBody(t.response, cancel)
	switch {
	case v.refused:
		return job.Pushback(v.wait)
	case t.response.StatusCode >= http.StatusInternalServerError:
		return errServerFault
	}
	return nil
}

// maySendAgain reports whether it is possible and safe to repeat a request that was refused with status.
func maySendAgain(request *http.Request, status int) bool {
	if hasBody(request) && request.GetBody == nil {
		return false
	}
	mayFollowWork := status >= http.StatusInternalServerError && status != statusOverloaded
	return !mayFollowWork || idempotent(request)
}

// idempotent follows RFC 9110, section 9.2.2, and net/http for the headers.
func idempotent(r *http.Request) bool {
	switch r.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	_, keyed := r.Header["Idempotency-Key"]
	_, keyedByExtension := r.Header["X-Idempotency-Key"]
	return keyed || keyedByExtension
}
