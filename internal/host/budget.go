package host

import (
	"math"
	"slices"
	"sync"

	"github.com/tandem-pool/tandem/estimator"
)

// Descriptors and threads can be counted exactly, but only for the whole process. How many a
// pool's jobs hold is learnt from how the count changes as jobs are added:
//
//	perJob = rise in the count / rise in jobs
//	jobs   = jobs in flight + room / perJob
//
// The room is measured, so an error in perJob changes how fast a pool approaches the
// limit and not where it stops. The room depends on how much of the limit is in use:
//
//	below usableShare   what is left of that share, divided among the pools that queue
//	up to fullShare     none, but for a trial
//	above fullShare     negative: the pools shrink
//
// Time is counted in rounds. A round lasts until as many jobs have ended as were in
// flight, and is described by its peaks, since a job may open its file late or briefly.
//
// The count may rise along with a pool's jobs without being theirs, as when clients connect
// or another pool grows. So a pool that has no room gets a trial: one round with a few more
// jobs. If the count follows, perJob is confirmed and the pool shrinks back. If not, perJob
// is halved, and the next trial is twice as large.
const (
	// usableShare leaves a quarter of the limit for the rest of the program, and for trials.
	usableShare = 3.0 / 4
	// fullShare is the share of the limit in use above which pools shrink. It is well above
	// usableShare because connections kept for reuse do not close when a pool shrinks.
	fullShare = 15.0 / 16
	// trialShare is the share of the unused limit that a trial may take. The trial then fits
	// even if perJob has been halved by mistake.
	trialShare = 1.0 / 4
	// leastShare is the share of the limit that the pools get, whatever the rest
	// of the program holds.
	leastShare = 1.0 / 16
	// mostPerJob caps perJob when leastShare is converted to jobs. A higher estimate is more
	// likely due to a rush of connections than to the jobs themselves.
	mostPerJob = 4
	// stray is a rise in the count that is put down to chance: Go's poller, a log file.
	stray = 4
	// fewJobs is the least number of jobs in flight whose effect on the count stands out
	// from stray. Until a pool has had that many, each job is taken to hold at least one.
	fewJobs = 2 * stray
	// notableRise is the factor of growth in jobs that restarts a round's count of ended
	// jobs, so that the round covers the new jobs too.
	notableRise = 9.0 / 8
	// peakRounds is about how many rounds a peak of the count is remembered for. Otherwise a
	// pool would grow after each round that was low by chance, and run out in a high one.
	peakRounds = 4
	// mostTurnsMissed is how many rounds a pool waits for another pool's trial before taking
	// its place, since the jobs of that trial may never end.
	mostTurnsMissed = 4
)

// A Count is one reading of a limited resource of the process: descriptors or threads. A
// Limit of 0 means no limit.
type Count struct{ Used, Limit float64 }

// A budget divides one counted resource among the pools of a process.
type budget struct {
	read func() Count
	// heldByCallers is set if a queued caller may hold the resource, as it holds its connection.
	heldByCallers bool

	mu      sync.Mutex
	shares  []*share // of the pools at work
	total   standing // summed over the shares, so that a reading's cost does not grow with them
	onTrial *share   // one at a time, so that a rise in the count can be put down to that pool
}

// A standing is what one pool, or several, hold of the resource, and how many of them are
// contenders: pools that have queued jobs and need the resource for them.
type standing struct{ held, contenders float64 }

// postLocked replaces the share's part of the total.
func (s *share) postLocked(now standing) {
	total := &s.budget.total
	total.held = max(0, total.held+now.held-s.posted.held)
	total.contenders += now.contenders - s.posted.contenders
	s.posted = now
}

// A share is one pool's part in a budget. It is guarded by the budget's lock.
type share struct {
	budget *budget
	open   bool
	posted standing // its part of the budget's total
	// behind says that at the latest reading many jobs may have been waiting for a core, and so held
	// less than they will. Such a reading neither lowers perJob nor widens the pool beyond fewJobs.
	behind bool

	perJob      float64
	tried       bool    // it has had fewJobs in flight
	confirmedAt float64 // the jobs in flight at the last trial that confirmed perJob, or 0

	inFlight, queued float64 // at the latest reading
	last, current    round
	peak             float64 // of the count, over the last peakRounds
	fit              int     // the latest answer of reserve
	// kept is the number of jobs to which the room is added: the last round's, at most fit.
	// Nested jobs can exceed fit by a few, which would otherwise raise it in every round.
	kept        float64
	turnsMissed int // rounds for which another pool's trial has kept it from its own
}

// A round has the peak values of the readings taken during it.
type round struct {
	jobs    float64
	used    float64 // by the whole process
	others  float64 // the part of that which other pools are thought to hold
	callers float64 // waiting for admission; 0 unless the budget is heldByCallers

	ended  float64
	failed bool // some job or visit failed
}

// reserve takes a pool's latest window, and returns how many of its jobs may be in
// flight, or 0 for any number.
func (s *share) reserve(w *estimator.Window) int {
	b := s.budget
	if b.read == nil {
		return 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	count := b.read()
	if count.Limit == 0 {
		s.closeLocked()
		return 0
	}
	s.observeLocked(w, count)
	s.fit = s.fitLocked(count.Limit)
	now := standing{held: s.held()}
	if s.queued > 0 && s.perJob > 0 {
		now.contenders = 1
	}
	s.postLocked(now)
	return s.fit
}

func (s *share) release() {
	s.budget.mu.Lock()
	defer s.budget.mu.Unlock()
	s.closeLocked()
}

func (s *share) closeLocked() {
	b := s.budget
	b.shares = slices.DeleteFunc(b.shares, func(other *share) bool { return other == s })
	s.postLocked(standing{})
	s.open = false
	s.confirmedAt = 0
	s.endTrialLocked()
}

func (s *share) endTrialLocked() {
	if s.budget.onTrial == s {
		s.budget.onTrial = nil
	}
}

// held returns what the pool's jobs are thought to hold.
func (s *share) held() float64 { return s.perJob * s.inFlight }

// observeLocked adds a reading to the round, and learns from it.
func (s *share) observeLocked(w *estimator.Window, count Count) {
	b := s.budget
	s.inFlight, s.queued = float64(w.InFlight), float64(w.Queued)
	s.behind = w.CPU.Runnable > max(fewJobs, w.InFlight/4)
	s.tried = s.tried || w.InFlight >= fewJobs
	now := round{jobs: s.inFlight, used: count.Used}
	if b.heldByCallers {
		now.callers = float64(w.Queued - w.Backlog)
	}
	now.others = max(0, b.total.held-s.posted.held)
	if !s.open {
		s.open = true
		s.last, s.current, s.peak = now, now, now.used
		s.kept = now.jobs
		b.shares = append(b.shares, s)
	}

	s.current.add(now, w)
	s.raisePerJobLocked(count.Limit)
	if s.current.ended >= s.current.jobs {
		s.endRoundLocked(now, count.Limit)
	}
}

// endRoundLocked learns from the round, and begins the next with the latest reading.
func (s *share) endRoundLocked(now round, limit float64) {
	confirmed := s.judgeRiseLocked(limit)
	if !confirmed { // The extra jobs of a confirmed trial used up the resource, and are given back.
		s.kept = s.current.jobs
	}
	if s.fit > 0 {
		s.kept = min(s.kept, float64(s.fit))
	}
	s.peak = max(s.current.used, s.peak-(s.peak-s.current.used)/peakRounds)
	s.last, s.current = s.current, now
	s.endTrialLocked()
	s.beginTrialLocked(limit)
}

func (r *round) add(now round, w *estimator.Window) {
	r.ended += float64(w.Finished)
	if now.jobs > notableRise*r.jobs {
		r.ended = 0
	}
	r.jobs = max(r.jobs, now.jobs)
	r.used = max(r.used, now.used)
	r.others = max(r.others, now.others)
	r.callers = max(r.callers, now.callers)
	r.failed = r.failed || w.Failed > 0
	for i := range w.Stages {
		r.failed = r.failed || w.Stages[i].Failed > 0
	}
}

// mustShrink reports whether the process is about to run out, and fewer jobs may help. Fewer
// jobs do not help if waiting callers' connections fill the limit, since each caller would
// only wait longer. But failures may mean that the jobs need the resource too.
func (r *round) mustShrink(limit float64) bool {
	return r.used > fullShare*limit && (r.callers == 0 || r.failed)
}

// raisePerJobLocked acts on any sign that jobs hold more than perJob. It does not wait for
// the round to end, because the admission limit can double many times within one round.
func (s *share) raisePerJobLocked(limit float64) {
	last, current := &s.last, &s.current
	most := current.used / max(1, current.jobs) // if all that is in use were theirs
	if current.mustShrink(limit) {
		// Jobs may have begun to hold something while their number stayed the same.
		s.perJob = max(s.perJob, min(1, most))
	}
	addedJobs := current.jobs - last.jobs
	if addedJobs <= 0 {
		return
	}
	if s.confirmedAt > 0 && s.budget.contendersLocked(s) > 1 {
		return // The rise may be another pool's, and the trial was a better measure.
	}
	rise := current.used - last.used - stray
	// Callers who have joined the queue may explain the rise, or may hold nothing. So they
	// are subtracted from the rise, but only down to one for each added job.
	rise = min(rise, max(rise-s.newConnections(), addedJobs))
	s.perJob = max(s.perJob, min(rise/addedJobs, most))
}

// newConnections returns the callers who have joined the queue in this round, if
// the count has risen by enough for each to have brought a connection.
func (s *share) newConnections() float64 {
	joined := max(0, s.current.callers-s.last.callers)
	if joined > s.current.used-s.last.used {
		return 0
	}
	return joined
}

// judgeRiseLocked compares a finished round's rise in the count with what perJob predicted,
// and lowers perJob if the rise was smaller. Changes by other pools widen the margin both
// for lowering perJob and for confirming it. It reports whether a trial confirmed perJob.
func (s *share) judgeRiseLocked(limit float64) (confirmed bool) {
	last, current := &s.last, &s.current
	addedJobs := current.jobs - last.jobs
	if addedJobs <= 0 || s.behind || current.mustShrink(limit) { // A count at its limit cannot rise.
		return false
	}
	rise := current.used - last.used
	ofOthers := current.others - last.others
	// The count's other changes could hide this much, so a trial at most halves perJob.
	hidden := trialRoom(last.used, limit) / 2
	mostRise := max(rise-min(0, ofOthers), hidden)
	leastRise := rise - max(0, ofOthers) - s.newConnections()

	foretold := s.perJob * addedJobs
	confirmed = s.budget.onTrial == s && leastRise > foretold/2
	if confirmed {
		s.confirmedAt = current.jobs
	} else if mostRise <= foretold/2 {
		s.confirmedAt = 0
	}
	s.perJob = min(s.perJob, mostRise/addedJobs)
	return confirmed
}

// trialRoom returns how much a trial may add to the count.
func trialRoom(used, limit float64) float64 { return max(1, trialShare*(limit-used)) }

// fitLocked returns how many jobs may be in flight, or 0 for any number.
func (s *share) fitLocked(limit float64) int {
	b, perJob := s.budget, s.perJob
	if !s.tried {
		perJob = max(perJob, 1)
	}
	if perJob == 0 {
		return 0
	}

	jobs := s.fillLocked(perJob, limit)
	if b.onTrial == s {
		jobs = max(jobs, s.kept+math.Ceil(trialRoom(s.last.used, limit)/perJob))
	}
	for _, r := range [...]*round{&s.last, &s.current} {
		if r.mustShrink(limit) {
			jobs = min(jobs, r.jobs-(r.used-usableShare*limit)/perJob)
		}
	}
	if s.confirmedAt > 0 { // Until then the pool may hold less than perJob says.
		jobs -= b.excessLocked(s, perJob*jobs) / perJob
	}

	if s.behind {
		jobs = min(jobs, max(s.kept, s.inFlight, fewJobs))
	}
	least := leastShare * limit / float64(len(b.shares)) / min(perJob, mostPerJob)
	return int(min(max(jobs, least, 1), math.MaxInt32))
}

// fillLocked returns the jobs that would take up the pool's part of the room.
func (s *share) fillLocked(perJob, limit float64) float64 {
	// The last round's jobs have shown all that they hold, and newer ones may not have.
	// So newer ones are charged perJob, or what the count shows if that is more.
	added := max(0, s.current.jobs-s.last.jobs)
	used := max(s.peak, s.current.used-perJob*added)
	return s.kept + room(used, limit)/s.budget.contendersLocked(s)/perJob
}

// room returns how much pools may add to the count. Less than a trial would add counts
// as none, so that the other pools stay as they are while one is on trial.
func room(used, limit float64) float64 {
	left := usableShare*limit - used
	if left < trialRoom(used, limit) {
		return 0
	}
	return left
}

// beginTrialLocked makes the new round a trial, if jobs are queued for lack of room and no
// trial has confirmed perJob. A confirmation expires once the pool is down to half of the
// jobs at which it was made.
func (s *share) beginTrialLocked(limit float64) {
	b := s.budget
	hasRoom := room(s.peak, limit) > 0
	confirmed := s.confirmedAt > 0 && s.last.jobs > s.confirmedAt/2
	switch {
	case s.queued == 0 || s.perJob == 0 || hasRoom || confirmed:
	case b.onTrial != nil && s.turnsMissed < mostTurnsMissed:
		s.turnsMissed++
	default:
		b.onTrial, s.turnsMissed = s, 0
	}
}

// contendersLocked counts s and the other pools that may take up room before its next reading.
func (b *budget) contendersLocked(s *share) float64 {
	return 1 + b.total.contenders - s.posted.contenders
}

// excessLocked returns how much of its claim s has to give up to the other pools that have
// queued jobs and a confirmed perJob, so that each can have up to an equal part.
func (b *budget) excessLocked(s *share, claim float64) (excess float64) {
	isRival := func(other *share) bool { return other != s && other.queued > 0 && other.confirmedAt > 0 }
	total, pools := claim, 1.0
	for _, other := range b.shares {
		if isRival(other) {
			total += other.held()
			pools++
		}
	}
	for _, other := range b.shares {
		if isRival(other) {
			wanted := other.perJob * (other.inFlight + other.queued)
			excess += max(0, min(wanted, total/pools)-other.held())
		}
	}
	return excess
}
