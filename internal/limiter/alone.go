package limiter

import "time"

const (
	// A dependency is this process's own once fewestAbove calls were refused from some number in flight up, and
	// fewestBelow in a row accepted under it. Where others compete, the first needs frequent refusals and the second rare ones.
	fewestAbove, fewestBelow = 6, 20
	// aloneHorizon is short, since the dependency may have more places by then and a retest costs only two refusals.
	aloneHorizon = 2 * horizonCalls
)

// A threshold is the fewest calls in flight at which one was refused while the rate was shared. Where other processes
// fill the dependency, a refusal does not depend on this one's calls in flight. Where it has a fixed
// number of places and no other client, it depends on nothing else, and a count keeps those places fuller than a rate can.
type threshold struct {
	level int32
	above tally // the calls that began at that level or higher
	below int
}

// separates counts a call, and reports whether the level has been shown to part the refused calls from the accepted.
func (t *threshold) separates(call Call, refused bool) bool {
	switch {
	case refused && (t.level == 0 || call.inFlight < t.level):
		*t = threshold{level: call.inFlight}
	case call.inFlight < t.level:
		t.below++
	default:
		t.above.add(refused)
	}
	// Refusals that are on their way count as in flight, so some calls above the level are accepted.
	return t.below >= fewestBelow && t.above.failed >= fewestAbove && t.above.failedShare() > 0.5
}

// stopSharing replaces a shared rate with the count that the dependency has been shown to accept.
func (l *Limiter) stopSharing(now time.Duration) {
	f := &l.refusals
	level := float64(f.shared.threshold.level - 1)
	f.limits = limits{count: countAt(level, aloneHorizon), span: span{began: now, begun: l.begun}}
	f.shared, f.cut = shared{alone: true}, cut{at: now, begun: l.begun}
}
