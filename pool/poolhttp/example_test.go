package poolhttp_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/tandem-pool/tandem/pool"
	"github.com/tandem-pool/tandem/pool/poolhttp"
)

func ExampleMiddleware() {
	p := pool.New("api")
	db := p.Stage("db", pool.Max(20))

	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	mux.HandleFunc("GET /orders", func(w http.ResponseWriter, r *http.Request) {
		err := db.Do(r.Context(), func(context.Context) error { return nil /* the query */ })
		if err != nil && !poolhttp.Refuse(w, err) {
			http.Error(w, "no orders today", http.StatusBadGateway)
		}
	})
	handler := poolhttp.Middleware(p, poolhttp.Bypass("/healthz"))(mux)

	get := func(path string) {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		fmt.Println(path, w.Code, w.Header().Values("Retry-After"))
	}
	get("/orders")
	p.Close() // from here on the pool refuses, as it would in overload
	get("/orders")
	get("/healthz")
	// Output:
	// /orders 200 []
	// /orders 503 [1]
	// /healthz 200 []
}
