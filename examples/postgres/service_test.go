package main

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"testing"

	"github.com/tandem-pool/tandem/pool"
)

// bestOfShopOne works out from the formula in schema.sql what the query must find.
func bestOfShopOne() []seller {
	sellers := make([]seller, 500)
	for n := range 20_000 {
		sellers[n%500].Product = n % 500
		sellers[n%500].Cents += int64(n) * 7919 % 10_000
	}
	slices.SortStableFunc(sellers, func(a, b seller) int { return int(b.Cents - a.Cents) })
	return sellers[:5]
}

func TestTheServiceOnARealDatabase(t *testing.T) {
	if os.Getenv(databaseVariable) == "" {
		t.Skip("needs a database: ./with-postgres go test")
	}
	db, err := connect(t.Context(), 1)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	p := pool.New("shops")
	defer p.Close()
	pooled, static := newHandler(p, db), newStaticHandler(db)

	expect := func(handler http.Handler, shop string, status int) []byte {
		t.Helper()
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/shops/"+shop+"/best-sellers", nil))
		if response.Code != status {
			t.Fatalf("shop %s: got %d %q, want %d", shop, response.Code, response.Body, status)
		}
		return response.Body.Bytes()
	}

	for _, handler := range []http.Handler{pooled, static} {
		var got []seller
		if err := json.Unmarshal(expect(handler, "1", http.StatusOK), &got); err != nil {
			t.Fatal(err)
		}
		if want := bestOfShopOne(); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		expect(handler, "11", http.StatusNotFound)
		expect(handler, "seven", http.StatusBadRequest)
		expect(handler, "99999999999", http.StatusBadRequest)
	}
	if visits := p.Snapshot().Stages[0].Visits; visits != 2 {
		t.Errorf("the query stage had %d visits, want 2", visits)
	}

	db.Close()
	expect(pooled, "1", http.StatusBadGateway)
	p.Close()
	expect(pooled, "1", http.StatusServiceUnavailable)
}
