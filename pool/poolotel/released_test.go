package poolotel

import (
	"maps"
	"slices"
	"testing"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/tandem-pool/tandem/internal/compat"
	"github.com/tandem-pool/tandem/internal/metrics/metricstest"
	"github.com/tandem-pool/tandem/pool"
)

// A series is listed with its unit and kind, since exporters derive its name from them.
func TestReleasedSeriesAreKept(t *testing.T) {
	snapshots := []func() pool.Snapshot{metricstest.Warm}
	reader := sdkmetric.NewManualReader(sdkmetric.WithProducer(producer{snapshots: snapshots}))
	if _, err := register(sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)).Meter(scope), snapshots); err != nil {
		t.Fatal(err)
	}
	compat.Keeps(t, "otel-series", slices.Collect(maps.Keys(collect(t, reader))))
}
