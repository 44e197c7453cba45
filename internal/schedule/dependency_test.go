package schedule

import (
	"context"
	"testing"

	"github.com/tandem-pool/tandem/internal/limiter"
)

func TestAStageThatServesCallersFollowsABacklogOnceThatIsWide(t *testing.T) {
	const planned = 1000
	r := newRig()
	stage := r.AddStage()
	r.SetRange(stage, Range{Least: 1, Most: planned})
	begin := func() { r.BeginVisit(stage, r.Moment(), limiter.Caller{Backlog: true}, context.Background()) }
	for range limiter.FirstLimit - 1 {
		begin()
	}
	if stage.Size() != planned {
		t.Errorf("beside a narrow backlog the size is %d, want %d", stage.Size(), planned)
	}
	begin()
	if stage.Size() != limiter.FirstLimit {
		t.Errorf("beside a wide backlog the size is %d, want %d", stage.Size(), limiter.FirstLimit)
	}
}
