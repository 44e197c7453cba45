package compat

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

func TestReleasedSnapshotFieldsAreKept(t *testing.T) {
	Keeps(t, "snapshot-fields", JSONFields[pool.Snapshot]("snapshot"))
}

// Users' queries name these bounds, in the label le.
func TestReleasedHistogramBoundsAreKept(t *testing.T) {
	p := pool.New("api")
	defer p.Close()
	var bounds []string
	for _, bucket := range p.Snapshot().Histogram.Buckets {
		bounds = append(bounds, bucket.UpperBound.String())
	}
	Keeps(t, "histogram-bounds", bounds)
}

// complaints is a test that notes its errors and does not fail.
type complaints struct {
	testing.TB
	text []string
}

func (c *complaints) Errorf(format string, args ...any) {
	c.text = append(c.text, fmt.Sprintf(format, args...))
}

func TestALossFailsAndAnAdditionDoesNot(t *testing.T) {
	offered := JSONFields[pool.Snapshot]("snapshot")
	offered[slices.Index(offered, "snapshot.rate float64")] = "snapshot.speed float64"
	got := &complaints{TB: t}
	Keeps(got, "snapshot-fields", offered)
	releases, err := released.ReadDir("released")
	if err != nil || len(got.text) != len(releases) {
		t.Fatalf("want a complaint for each of %d releases, got %q: %v", len(releases), got.text, err)
	}
	for i, release := range releases {
		if text := got.text[i]; !strings.Contains(text, release.Name()) || !strings.HasSuffix(text, "snapshot.rate float64") {
			t.Errorf("complaint for %s: %q", release.Name(), text)
		}
	}
}

func TestFieldsAreListedAsJSONWritesThem(t *testing.T) {
	type inner struct{ Took time.Duration }
	type outer struct {
		inner
		Tags   []string `json:"tags,omitempty"`
		Hidden int      `json:"-"`
	}
	want := []string{
		"x object optional", "x object", "x.Took nanoseconds optional", "x.Took nanoseconds",
		"x.tags array optional", "x.tags[] string optional", "x.tags[] string",
	}
	if got := JSONFields[outer]("x"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
