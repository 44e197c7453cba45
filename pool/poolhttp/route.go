package poolhttp

import (
	"cmp"
	"net/http"
	"sync"
	"sync/atomic"
)

// maxLearnedRoutes is above the number of classes that a pool tells apart.
const maxLearnedRoutes = 1024

// A matcher is an [http.ServeMux], or a type that embeds one.
type matcher interface {
	Handler(*http.Request) (http.Handler, string)
}

// A router finds the pattern that a request will match, before its handler runs.
type router struct {
	mux matcher // nil if other handlers hide it

	// If mux is nil, learned has the patterns that served requests were found with.
	learned http.ServeMux
	seen    sync.Map
	count   atomic.Int32
}

// find returns the most specific pattern that is known for r, or "".
func (rt *router) find(r *http.Request) string {
	var pattern string
	switch {
	case r.Method == http.MethodConnect:
		// When a mux redirects such a request, it returns the client's path in place of a pattern.
	case rt.mux != nil:
		pattern = match(rt.mux, r)
	case rt.count.Load() > 0:
		pattern = match(&rt.learned, r)
	}
	return cmp.Or(pattern, r.Pattern)
}

// match follows r through mux and the muxes that are mounted straight on it.
func match(mux matcher, r *http.Request) string {
	handler, pattern := mux.Handler(r)
	if inner, ok := handler.(*http.ServeMux); ok {
		return cmp.Or(match(inner, r), pattern)
	}
	return pattern
}

// learn notes the pattern that r has now that it is served, if find did not return it.
func (rt *router) learn(r *http.Request, found string) {
	if rt.mux != nil || r.Pattern == found || r.Pattern == "" || r.Method == http.MethodConnect ||
		rt.count.Load() >= maxLearnedRoutes {
		return
	}
	if _, seen := rt.seen.LoadOrStore(r.Pattern, nil); seen {
		return
	}
	rt.count.Add(1)
	// Handle panics at the patterns of another router, and at those of two muxes
	// that conflict. Such a route stays unknown.
	defer func() { _ = recover() }()
	rt.learned.Handle(r.Pattern, http.NotFoundHandler())
}
