package poolprom_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tandem-pool/tandem/pool"
	"github.com/tandem-pool/tandem/pool/poolprom"
)

func ExampleNewCollector() {
	p := pool.New("api")
	defer p.Close()

	registry := prometheus.NewRegistry()
	registry.MustRegister(poolprom.NewCollector(p))
	metrics := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})

	if err := p.Stage("db").Do(context.Background(), func(context.Context) error { return nil }); err != nil {
		log.Print(err)
	}

	scrape := httptest.NewRecorder()
	metrics.ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(scrape.Body.String()) {
		if strings.HasPrefix(line, "tandem_stage_visits_total") {
			fmt.Print(line)
		}
	}
	// Output: tandem_stage_visits_total{pool="api",stage="db"} 1
}
