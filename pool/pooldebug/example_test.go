package pooldebug_test

import (
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/tandem-pool/tandem/pool"
	"github.com/tandem-pool/tandem/pool/pooldebug"
)

func ExampleHandler() {
	p := pool.New("api")
	defer p.Close()
	p.Stage("db", pool.Max(20))

	admin := http.NewServeMux()
	admin.Handle("/debug/tandem/", pooldebug.Handler(p))

	// A browser gets the page. A program asks for JSON.
	response := httptest.NewRecorder()
	admin.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/debug/tandem/?format=json", nil))
	var snapshots []pool.Snapshot
	if err := json.NewDecoder(response.Body).Decode(&snapshots); err != nil {
		log.Print(err)
		return
	}
	fmt.Println(snapshots[0].Name, snapshots[0].Stages[0].Name, snapshots[0].Stages[0].Max)
	// Output: api db 20
}
