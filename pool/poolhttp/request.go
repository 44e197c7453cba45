package poolhttp

import (
	"context"
	"io"
	"math"
	"net/http"
	"reflect"
	"strings"
)

// limitedBody is the type by which ParseForm knows to lift its own limit.
var limitedBody = reflect.TypeOf(http.MaxBytesReader(nil, nil, 0))

func hasBody(r *http.Request) bool { return r.Body != nil && r.Body != http.NoBody }

// innerRequest returns the copy of r that the handler gets. body may be nil.
func innerRequest(ctx context.Context, r *http.Request, body *upload, client *exchange) *http.Request {
	inner := r.WithContext(ctx)
	if !hasBody(r) {
		return inner
	}
	timed := &timedBody{ReadCloser: r.Body, client: client, outer: r, inner: inner}
	if body != nil {
		timed.ReadCloser = body
	}
	inner.Body = timed
	if reflect.TypeOf(r.Body) == limitedBody {
		inner.Body = http.MaxBytesReader(nil, timed, math.MaxInt64)
	}
	return inner
}

// A timedBody is a request body whose reads count as waiting for the client.
type timedBody struct {
	io.ReadCloser
	client       *exchange
	outer, inner *http.Request
}

func (b *timedBody) Read(p []byte) (int, error) {
	b.client.beginWait()
	defer b.client.endWait()
	n, err := b.ReadCloser.Read(p)
	// The server stores an unannounced trailer in the original request, and not in the handler's copy.
	if err == io.EOF && b.inner.Trailer == nil && b.outer.Trailer != nil {
		b.inner.Trailer = b.outer.Trailer
	}
	return n, err
}

// copyBack gives r what net/http left on its copy: outer middleware reads the
// route from it, and the server removes the files of its form. It writes only
// what has changed, since another goroutine may be reading the rest.
func copyBack(r, inner *http.Request) {
	if inner.Pattern != r.Pattern {
		r.Pattern = inner.Pattern
		for segment := range strings.SplitSeq(inner.Pattern, "/") {
			if name, ok := strings.CutPrefix(segment, "{"); ok && name != "$}" {
				name = strings.TrimRight(name, ".}")
				r.SetPathValue(name, inner.PathValue(name))
			}
		}
	}
	if r.Form == nil && inner.Form != nil {
		r.Form, r.PostForm = inner.Form, inner.PostForm
	}
	if inner.MultipartForm != r.MultipartForm {
		r.MultipartForm = inner.MultipartForm
	}
}
