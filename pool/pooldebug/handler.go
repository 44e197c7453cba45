// Package pooldebug serves a live page that shows what pools are doing, and why.
//
// The page has each pool's stages and their routing, the bottleneck, sizes and latency over
// time, predicted against measured latency, the latency to expect at any other load, and the
// reason for each recent resize. It is read-only and loads nothing from anywhere else.
//
// Importing the package registers nothing. The handler does no authentication, and it shows
// names and load figures: mount it where you would mount net/http/pprof.
package pooldebug

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/tandem-pool/tandem/internal/metrics"
	"github.com/tandem-pool/tandem/pool"
)

// Handler returns a handler that serves the page of the pools. It reads only the query
// string, so it works under any path:
//
//	?pool=NAME    that pool, in place of the first
//	?format=json  an array of every pool's [pool.Snapshot], or of the named pool's alone
//
// It panics if there is no pool, if one is nil, or if two have the same name.
func Handler(pools ...*pool.Pool) http.Handler {
	if len(pools) == 0 {
		panic("pooldebug.Handler: no pools")
	}
	if err := metrics.CheckPools(pools); err != nil {
		panic("pooldebug.Handler: " + err.Error())
	}
	h := &handler{}
	for _, p := range pools {
		h.names, h.pools = append(h.names, p.Name()), append(h.pools, p)
	}
	return h
}

// A source is the part of a pool that the page uses, which changes nothing.
type source interface {
	Snapshot() pool.Snapshot
	Predict(rate float64, assumptions ...pool.Assumption) (pool.Prediction, error)
}

type handler struct {
	names []string
	pools []source
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "this page is read-only: use GET", http.StatusMethodNotAllowed)
		return
	}

	query := r.URL.Query()
	pools := h.pools
	if query.Has("pool") {
		i := slices.Index(h.names, query.Get("pool"))
		if i < 0 {
			http.Error(w, fmt.Sprintf("no pool is named %.80q: there are %q", query.Get("pool"), h.names), http.StatusNotFound)
			return
		}
		pools = pools[i : i+1]
	}

	switch format := query.Get("format"); format {
	case "":
		h.servePage(w, pools[0], query)
	case "json":
		serveJSON(w, pools)
	default:
		http.Error(w, fmt.Sprintf("unknown format %.80q: use format=json, or none for the page", format), http.StatusBadRequest)
	}
}

func (h *handler) servePage(w http.ResponseWriter, p source, query url.Values) {
	snapshot := p.Snapshot()
	asked, err := parseQuestion(query, snapshot)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	shown := newPage(h.names, p, snapshot, asked)
	if shown.WhatIf.mixesMoments() { // It is retried only once, so that a pool which keeps changing still gets its page.
		shown = newPage(h.names, p, p.Snapshot(), asked)
	}
	body, err := shown.render()
	w.Header().Set("Content-Security-Policy", contentSecurityPolicy())
	respond(w, "text/html; charset=utf-8", body, err)
}

func serveJSON(w http.ResponseWriter, pools []source) {
	snapshots := make([]pool.Snapshot, len(pools))
	for i, p := range pools {
		snapshots[i] = p.Snapshot()
	}
	body, err := json.Marshal(snapshots)
	respond(w, "application/json", append(body, '\n'), err)
}

// respond sends the whole body, or the error that kept it from being made.
func respond(w http.ResponseWriter, contentType string, body []byte, err error) {
	if err != nil {
		http.Error(w, "pooldebug: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", contentType)
	_, _ = w.Write(body) // a client that has left cannot be told
}
