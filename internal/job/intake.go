package job

import (
	"time"

	"github.com/tandem-pool/tandem/internal/gate"
)

const (
	// The depth is how many of a family's tasks may wait to start. By default it is as many as end
	// in feedTime, which is about how long their feeder may take to be woken. That is many brief
	// tasks, and hardly any slow ones.
	feedTime                  = 5 * time.Millisecond
	leastDepth, greatestDepth = 2, 8192
	// firstDepth holds until a task has ended, so that a small fan-out never blocks.
	firstDepth = 12

	// A feeder is woken once 1/refillPart of the depth has drained, since waking it for each place
	// would cost more than a brief job does. A fixed depth uses 1/fixedRefillPart, and so stays
	// nearly full.
	refillPart, fixedRefillPart = 2, 64

	// In a deep intake each core counts its own tasks, and adds up the counts only once in checkEvery
	// tasks. The intake is deep if that delays the feeder by at most half of what is still queued.
	checkEvery = 32
	deepSlack  = 2 * checkEvery * tallyShards
)

// An intake holds back whoever feeds a family, so that few of its tasks wait to start.
// It is guarded by the family's lock.
type intake struct {
	depth   int64 // how many tasks may wait to start
	least   int64 // the depth for the slowest tasks, if above leastDepth
	fixed   bool  // the depth does not follow the tasks' speed
	blocked list[*feeder]
	// Tasks with numbers up to roomUntil are known to have room.
	roomUntil int64

	// The tasks' speed is measured from the time since. added and ended are the family's counts at
	// that time.
	since        time.Duration
	added, ended int64
}

func (in *intake) atLeast(depth int64) { in.least, in.depth = depth, max(in.depth, depth) }

// leaveIntake is called as a task starts, or ends without having started. It reports
// whether that made room for a blocked feeder.
func (t *task) leaveIntake() (woke bool) { return t.family != nil && t.family.noteLeft(t.shard()) }

func (f *family) noteLeft(shard gate.ShardID) (woke bool) {
	part, isShard := f.left.add(shard, 1)
	if isShard && part%checkEvery != 0 && f.isDeep.Load() {
		return false
	}
	if at := f.wakeAt.Load(); at == 0 || f.left.total() < at {
		return false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.wakeFeedersLocked()
	return true
}

// hasRoomLocked reports whether the family's task with the given number may be queued.
func (f *family) hasRoomLocked(number int64) bool {
	in := &f.intake
	if number > in.roomUntil {
		in.roomUntil = f.left.total() + in.depth
	}
	return number <= in.roomUntil
}

// findsRoomLocked is hasRoomLocked for a feeder that will not wait.
func (f *family) findsRoomLocked(number int64) bool {
	if !f.hasRoomLocked(number) && !f.intake.fixed {
		f.adaptLocked()
	}
	return f.hasRoomLocked(number)
}

func (in *intake) slack() int64 {
	if in.fixed {
		return in.depth / fixedRefillPart
	}
	return (in.depth - 1) / refillPart
}

// adaptLocked is called when the intake is full, and sets the depth by the tasks' speed.
func (f *family) adaptLocked() {
	in, now, ended := &f.intake, f.pool.Now(), f.ended.total()
	elapsed := now - in.since
	switch {
	case in.added == 0:
	case elapsed < feedTime:
		in.depth = max(in.depth, min(ended-in.added, greatestDepth))
		return
	case ended == in.ended:
		return
	default:
		inFeedTime := (ended - in.ended) * int64(feedTime) / int64(elapsed)
		in.depth, in.roomUntil = max(min(inFeedTime, greatestDepth), leastDepth, in.least), 0
	}
	in.since, in.added, in.ended = now, f.added, ended
}

// wakeFeedersLocked wakes those that have room, oldest first, and asks to be called again for the next.
func (f *family) wakeFeedersLocked() {
	in := &f.intake
	isDeep := in.slack() >= deepSlack
	if isDeep {
		f.left.spread()
		f.ended.spread()
	}
	f.isDeep.Store(isDeep)
	for in.blocked.len > 0 {
		first := in.blocked.first.item
		// A task adds to left and then reads wakeAt. With the opposite order here, either the task
		// sees wakeAt or this loop sees the room, so no wake-up is lost.
		f.wakeAt.Store(max(1, first.number-in.depth+in.slack()))
		if !f.hasRoomLocked(first.number) {
			return
		}
		first.inIntake.remove()
		close(first.room)
	}
	f.wakeAt.Store(0)
}
