package estimator

import "math"

const (
	// epochVisits is the fewest visits from which a trend is read.
	epochVisits = 20
	// swelling is the growth of a hold or of concurrency that counts as a change.
	swelling = 1.4
	// sureSigmas is how many standard errors make a difference real.
	sureSigmas = 2.5
	// gentleCut is the first trial when the dependency may well be healthy.
	gentleCut = 0.7
)

// An epoch is a stage's behaviour over a few dozen visits.
type epoch struct {
	held                 moments
	seconds              float64
	busyTime, busySquare float64 // integrals over time
	finished, arrived    float64
	pressed              float64 // seconds in which every worker was busy
}

func (e *epoch) merge(other *epoch) {
	e.held.merge(other.held)
	e.seconds += other.seconds
	e.busyTime += other.busyTime
	e.busySquare += other.busySquare
	e.finished += other.finished
	e.arrived += other.arrived
	e.pressed += other.pressed
}

func (e *epoch) busy() float64 { return ratio(e.busyTime, e.seconds) }
func (e *epoch) rate() float64 { return ratio(e.finished, e.seconds) }
func (e *epoch) hold() float64 { return max(e.held.mean(), clockError) }

// pinned reports whether something holds the concurrency still, such as a limit
// or a fixed number of callers. Free arrivals give it a variance near its mean.
func (e *epoch) pinned() bool {
	return ratio(e.busySquare, e.seconds)-e.busy()*e.busy() < e.busy()/10
}

// margin is the factor by which two epochs' holds may differ by chance.
func margin(a, b *epoch) float64 {
	return math.Exp(sureSigmas * math.Hypot(a.held.relativeError(), b.held.relativeError()))
}

// slower reports whether visits clearly took longer in e than in before.
func (e *epoch) slower(before *epoch) bool {
	return e.hold() > before.hold()*max(swelling, margin(e, before))
}

// A dependency watches for the signs that whatever a stage waits on is full.
//
// A full dependency and a slow one start alike: visits take longer and more of
// them overlap. Then they part. A slow one passes more as concurrency rises and
// its wait stays put; a full one passes no more, and its wait keeps rising. Only
// that second sign, or a concurrency that cannot rise to show it, starts a
// [search], so healthy traffic is left alone.
type dependency struct {
	current epoch
	calm    epoch // the last epochs known not to be congested
	swollen epoch // the first that was slower and busier than calm, if any
	since   epoch // all after swollen
	leash   int   // keeps the pile-up small while the next epoch is awaited

	search search
}

// observe takes one window as an epoch. If the CPU is full, that explains any
// slowness.
func (d *dependency) observe(window *epoch, busy int, cpuFull bool) {
	if d.search.active() {
		if d.search.observe(window, busy); !d.search.active() {
			d.calm, d.current = d.search.level, epoch{}
		}
		return
	}
	if cpuFull {
		d.current, d.swollen, d.leash = epoch{}, epoch{}, 0
		return
	}
	d.current.merge(window)
	const slowEpoch = 0.5 // seconds
	if n := d.current.held.weight; n >= epochVisits || n >= enoughSamples && d.current.seconds > slowEpoch {
		now := d.current
		d.current = epoch{}
		d.judge(&now, busy)
	}
}

func (d *dependency) judge(now *epoch, busy int) {
	calm, swollen := &d.calm, &d.swollen
	switch {
	case calm.seconds == 0 || calm.slower(now):
		d.settle(now)
	case !now.slower(calm) || now.hold() < blockingGap || now.busy() < 2:
		d.swollen, d.leash = epoch{}, 0
		const firmVisits = 500
		if now.hold() < calm.hold()*margin(now, calm) && calm.held.weight < firmVisits {
			calm.merge(now)
		}
	case swollen.seconds == 0 || now.rate() > swollen.rate()*swelling:
		d.swollen, d.since = *now, epoch{}
		d.leash = 2*max(busy, int(now.busy())) + enoughSamples
	case now.slower(swollen) && now.busy()/now.rate() > swollen.busy()/swollen.rate()*max(swelling, margin(now, swollen)) &&
		now.busy() > swollen.busy()*swelling:
		d.beginSearch(now, now.rate() < 0.8*ratio(now.arrived, now.seconds) || now.pressed > now.seconds/2)
	default:
		d.linger(now)
	}
}

// linger handles a stage that stays slow but gets no worse.
func (d *dependency) linger(now *epoch) {
	const patience, patientHolds = 0.3, 4 // seconds, and visit times
	d.since.merge(now)
	if now.busy() > swelling*d.swollen.busy() && now.rate() > d.swollen.rate() {
		d.leash = max(d.leash, 2*int(now.busy()))
	}
	if d.since.seconds < max(patience, patientHolds*now.hold()) {
		return
	}
	since := d.since
	d.since, d.leash = epoch{}, 0
	if since.pinned() && since.busy() > 2 {
		d.beginSearch(&since, false)
	}
}

func (d *dependency) settle(now *epoch) {
	d.calm, d.swollen, d.leash = *now, epoch{}, 0
}

// beginSearch guesses the knee by Little's law: the best rate seen, times the
// hold of a visit that did not queue.
func (d *dependency) beginSearch(now *epoch, sure bool) {
	guess := max(d.swollen.rate(), now.rate(), d.calm.rate()) * d.calm.hold()
	first := gentleCut * now.busy()
	if sure {
		first = min(first, guess)
	}
	d.search = newSearch(now, first, guess)
	d.swollen, d.leash = epoch{}, 0
}

func (d *dependency) limits() (knee, trial int) {
	if d.search.active() {
		return d.search.limits()
	}
	return 0, d.leash
}
