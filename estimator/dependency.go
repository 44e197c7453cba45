package estimator

const (
	// epochVisits is the fewest visits from which a trend is read.
	epochVisits = 20
	// The first trial keeps this part of the concurrency: much of it while the
	// dependency may well be healthy.
	gentleCut, firmCut = 0.7, 0.4
	// A stage that was found not to be full is left alone for this many seconds,
	// or visit times, and for twice as long each time up to the last.
	firstTruce, truceHolds, longestTruce = 4.0, 100, 64.0
)

// A dependency watches for the signs that whatever a stage waits on is full.
//
// A full dependency and a slow one start alike: visits take longer and more of
// them overlap. Then they part. A slow one passes more as concurrency rises and
// its wait stays put; a full one passes no more, and its wait keeps rising. That
// starts a [search]. So does a concurrency that cannot rise to show it, because
// a limit, the callers or their deadlines hold it. Healthy traffic does neither,
// and is left alone.
type dependency struct {
	current   epoch
	calm      epoch // epochs known not to be congested
	swollen   epoch // the first that was slower than calm, if any
	straddles bool  // swollen may hold visits from before the change
	leash     int   // keeps the pile-up small while the next epoch is awaited
	lately    epoch // since swollen, or since it was last reviewed

	truce, truceLeft float64

	search search
}

// observe takes one window as an epoch. If excused, something other than a
// dependency explains any slowness.
func (d *dependency) observe(window *epoch, busy int, excused bool) {
	if d.search.phase != inactive {
		if d.search.observe(window, busy); d.search.phase == inactive {
			d.truce = min(max(2*d.truce, firstTruce), longestTruce)
			d.truceLeft = max(d.truce, truceHolds*d.search.level.hold())
			d.settle(&d.search.level)
		}
		return
	}
	d.truceLeft -= window.seconds
	if excused {
		d.current, d.swollen, d.lately, d.leash = epoch{}, epoch{}, epoch{}, 0
		return
	}
	d.current.merge(window)
	const slowEpoch = 0.5 // seconds
	if n := max(d.current.held.weight, d.current.canceled); n >= epochVisits || n >= enoughSamples && d.current.seconds > slowEpoch {
		now := d.current
		d.current = epoch{}
		d.judge(&now, busy)
	}
}

func (d *dependency) judge(now *epoch, busy int) {
	calm, swollen := &d.calm, &d.swollen
	switch {
	case now.busy() < 2 || now.canceled == 0 && now.hold() < blockingGap:
		d.settle(now) // Nothing overlaps, or nothing waits.
		return
	case now.timingOut() && swollen.seconds > 0:
		d.beginSearch(now, firmCut)
		return
	case now.canceled > now.sampled/2:
		// Too few visits end by themselves to show a trend.
	case calm.held.weight == 0 || calm.slower(now):
		d.settle(now)
	case !now.slower(calm):
		const firmVisits = 500
		if d.swollen, d.leash = (epoch{}), 0; calm.held.weight < firmVisits && now.busy() < swelling*calm.busy() {
			calm.merge(now)
		}
	case swollen.seconds > 0 && !d.straddles && now.fuller(swollen):
		d.beginSearch(now, firmCut)
		return
	case swollen.seconds == 0 || d.straddles || now.rate() > swollen.rate()*swelling && now.busy() > swollen.busy():
		d.straddles, d.swollen, d.lately = swollen.seconds == 0, *now, epoch{}
		d.leash = 3*max(busy, int(now.busy())) + enoughSamples
		return
	}
	d.review(now)
}

// review looks now and then at a stage that shows no trend.
func (d *dependency) review(now *epoch) {
	const patience, patientHolds = 0.25, 3 // seconds, and visit times
	if d.lately.merge(now); d.lately.seconds < max(patience, patientHolds*now.hold()) {
		return
	}
	lately, suspect := d.lately, d.swollen.seconds > 0
	d.lately, d.leash = epoch{}, 0
	switch {
	case lately.pinned() && suspect, d.truceLeft <= 0 && (lately.timingOut() || lately.pressed > 0.9*lately.seconds):
		d.beginSearch(&lately, gentleCut)
	case suspect && lately.busy() < d.swollen.busy() && !lately.slower(&d.swollen):
		d.settle(&lately) // It is slower than it was, but keeps up.
	}
}

func (d *dependency) settle(now *epoch) {
	d.calm, d.current, d.swollen, d.lately, d.leash = *now, epoch{}, epoch{}, epoch{}, 0
}

// beginSearch guesses the knee by Little's law: the best rate seen, times the
// hold of a visit that did not queue.
func (d *dependency) beginSearch(now *epoch, cut float64) {
	guess := max(d.swollen.rate(), now.rate(), d.calm.rate()) * d.calm.held.mean()
	d.search = newSearch(now, cut, guess)
	d.swollen, d.leash = epoch{}, 0
}

func (d *dependency) limits() (knee, trial int) {
	if d.search.phase != inactive {
		return d.search.limits()
	}
	return 0, d.leash
}
