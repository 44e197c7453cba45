package pool

import (
	"container/list"
	"time"
)

// A postponement is the postponed tasks of a pool. It is guarded by Pool.mu.
type postponement struct {
	families list.List // of *family, in the order of their turns
	tasks    int

	// No job has ended since stalledAt, and so many tasks have been excused for that.
	stalledAt  time.Duration
	departures uint64
	excuses    int
}
