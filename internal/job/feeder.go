package job

import "time"

const (
	// feederPatience is how long no task must start or end before feeders are let past the depth,
	// since the running jobs may be waiting for them. It is longer than nearly any remote call.
	// crowdPatience applies instead if there are several blocked feeders, and one for each running
	// job: they may well be those jobs' own goroutines.
	feederPatience, crowdPatience = 2 * time.Minute, time.Second
	// feederReviewPeriod is how often the patience of blocked feeders is checked. The control steps do
	// that, since a timer for each would make Go read the clock whenever it starts a goroutine.
	feederReviewPeriod = crowdPatience / 10
)

// A feeder is a goroutine that is blocked with a task to add.
type feeder struct {
	family   *family
	number   int64 // of its task in the family
	room     chan struct{}
	inIntake link[*feeder]

	// Guarded by the pool's lock.
	inPool   link[*feeder]
	progress int64         // of the family, as last reviewed; 0 before that
	since    time.Duration // when progress last changed
}

// awaitRoomLocked releases the lock until the task with the given number may be queued at s, or done is closed.
func (f *family) awaitRoomLocked(number int64, s *Stage, done <-chan struct{}) {
	if !f.intake.fixed {
		f.adaptLocked()
	}
	self := &feeder{family: f, number: number, room: make(chan struct{})}
	f.intake.blocked.push(&self.inIntake, self)
	defer self.inIntake.remove()
	f.wakeFeedersLocked()
	if self.inIntake.list == nil {
		return
	}
	f.mu.Unlock()
	defer f.mu.Lock()
	self.block(s, done)
}

func (b *feeder) block(s *Stage, done <-chan struct{}) {
	p, count := s.pool, s.State.Feeders(b.family.parent != nil)
	count.Add(1)
	p.mu.Lock()
	p.feeders.push(&b.inPool, b)
	p.mu.Unlock()
	select {
	case <-b.room:
	case <-done:
	}
	p.mu.Lock()
	b.inPool.remove()
	p.mu.Unlock()
	count.Add(-1)
}

// reviewFeedersLocked lets the families that have stood still take more tasks.
func (p *Pool) reviewFeedersLocked(now time.Duration) {
	if now-p.reviewedFeeders < feederReviewPeriod {
		return
	}
	p.reviewedFeeders = now
	for blocked := range p.feeders.all {
		f := blocked.family
		f.mu.Lock()
		if progress := f.progressLocked(); progress != blocked.progress {
			blocked.progress, blocked.since = progress, now
		} else if now-blocked.since >= f.patienceLocked() {
			blocked.since = now
			f.deepenLocked()
		}
		f.mu.Unlock()
	}
}

// progressLocked returns a number that changes when a task starts or ends, or the depth changes.
func (f *family) progressLocked() int64 { return f.left.total() + f.ended.total() + f.intake.depth }

// isCrowdedLocked reports whether each running job could be waiting for a goroutine that is blocked here.
func (f *family) isCrowdedLocked() bool {
	return int64(f.intake.blocked.len) >= f.left.total()-f.ended.total()
}

func (f *family) patienceLocked() time.Duration {
	if in := &f.intake; !in.fixed && in.blocked.len > 1 && f.isCrowdedLocked() {
		return crowdPatience
	}
	return feederPatience
}

// deepenLocked answers a family that has stood still. It takes as many tasks as the queue limit
// allows from then on, and passes that limit only if nothing else could end the wait.
func (f *family) deepenLocked() {
	const deepest = 1 << 40 // keeps sums from overflowing
	in := &f.intake
	switch {
	case !in.fixed:
		in.fixed, in.depth = true, max(in.depth, int64(f.pool.QueueLimit))
		f.pool.warn("pool: jobs stand still while whoever feeds them waits, so more are being queued; if they wait for their feeder, set pool.QueueLimit or pool.Window")
	case f.isCrowdedLocked():
		in.depth = min(2*in.depth, deepest)
	}
	f.wakeFeedersLocked()
}
