package schedule

import (
	"testing"

	"github.com/tandem-pool/tandem/internal/label"
)

func TestAGroupsLimitSendsNoOtherTasksThroughTheQueue(t *testing.T) {
	r := newRig()
	r.Door.Resize(10)
	slow := Identity{Class: "slow"}
	group := r.Class(slow.Class).Group(RankOf(slow.Priority, true))
	group.Limit = 1
	r.Tick(0)
	r.Dispatch()
	if !r.LimitsTasks(slow) || r.TryAdmit(nil, 0) {
		t.Error("a job could pass the limit uncounted")
	}
	if r.LimitsTasks(Identity{Class: "brief"}) || r.LimitsTasks(Identity{Class: "slow", Priority: label.High}) || !r.TryAdmitUncounted(nil, 0) {
		t.Error("the tasks of another group must queue")
	}
	if r.Leave(nil, 0) {
		t.Error("the task of another group must dispatch as it leaves")
	}

	first := r.arrive("first", slow, Waiter{Async: true, Stage: r.AddStage()})
	first.Stage.Resize(2)
	second := r.arrive("second", slow, Waiter{Async: true, Stage: first.Stage})
	r.Dispatch()
	if first.Queued() || !second.Queued() || !r.Leave(first.Group(), 0) {
		t.Error("the second job did not wait for the first, or would not be told of its end")
	}

	group.Limit = 0
	r.Tick(ms)
	if r.HasLimits() {
		t.Error("the limit was lifted, and still applies")
	}
}

func TestAStageNeedsNoLockOnceItsLastWaiterIsServed(t *testing.T) {
	r := newRig()
	stage := r.AddStage()
	r.Door.Resize(10)
	stage.Resize(10)
	r.arrive("only", Identity{}, Waiter{Async: true, Stage: stage})
	if r.TryAdmit(stage, 0) {
		t.Fatal("a job overtook one that was waiting")
	}
	r.Dispatch()
	if !r.TryAdmit(stage, 0) {
		t.Error("nobody waits, and the next job must still queue")
	}
}
