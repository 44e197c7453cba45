package schedule

import (
	"time"

	"github.com/tandem-pool/tandem/internal/limiter"
)

// A Rate is at most N starts in any span of Per. The zero value is no limit.
type Rate struct {
	N   int
	Per time.Duration
}

// PerSecond returns the rate in the long run, or 0 for no limit.
func (r Rate) PerSecond() float64 {
	if r.N == 0 {
		return 0
	}
	return float64(r.N) / r.Per.Seconds()
}

// A startLog has the times of the starts that still count against a Rate, oldest first.
type startLog []time.Duration

// next returns when the rate allows another start.
func (l startLog) next(r Rate) time.Duration {
	if r.N == 0 || len(l) < r.N {
		return 0
	}
	return l[len(l)-r.N] + r.Per
}

func (l *startLog) add(r Rate, now time.Duration) {
	if r.N == 0 {
		*l = nil
		return
	}
	for len(*l) > 0 && (*l)[0]+r.Per <= now {
		*l = (*l)[1:]
	}
	*l = append(*l, now)
}

// A Pacer says when the next call to a dependency may start: by the rate that the user set, by
// the quota that the dependency told of, and by the pace and the pause of its limiter.
type Pacer struct {
	// A call is granted first and starts later. A delayed call could start too close to those
	// granted after it, so the Rate is checked against both logs.
	grants, starts startLog
	lastGrant      time.Duration
	lastGap        time.Duration // between starts, by the pace at that grant

	begun     uint64
	quotaFrom uint64 // the number of the call whose reply told of the quota
	quotaLeft int
	quotaEnd  time.Duration
}

// Next returns the time before which no call may be granted. The limiter is nil if only the rate is to hold.
func (p *Pacer) Next(r Rate, l *limiter.Limiter) time.Duration {
	next := p.grants.next(r)
	if l == nil {
		return next
	}
	if p.quotaLeft <= 0 {
		next = max(next, p.quotaEnd)
	}
	if gap := l.Gap(); gap > 0 {
		next = max(next, p.lastGrant+gap)
	}
	return max(next, l.PausedUntil())
}

// RateBinds reports whether the user's rate is what holds back the next call.
func (p *Pacer) RateBinds(r Rate, now time.Duration) bool { return p.grants.next(r) > now }

// QuotaBinds reports whether the dependency's quota is what holds back the next call.
func (p *Pacer) QuotaBinds(now time.Duration) bool { return p.quotaLeft <= 0 && p.quotaEnd > now }

// Until returns the time after which neither the rate nor the quota needs the pacer's state, so
// that it can be dropped.
func (p *Pacer) Until(r Rate) time.Duration {
	if len(p.starts) == 0 {
		return p.quotaEnd
	}
	return max(p.quotaEnd, p.starts[len(p.starts)-1]+r.Per)
}

// Grant counts a call that has been let through.
func (p *Pacer) Grant(r Rate, l *limiter.Limiter, now time.Duration) {
	// timerLag is about how late a timer fires. When the gap between starts is under twice that,
	// later starts may come early to make up the loss. With longer gaps they must not, since a
	// quota may allow no burst at all.
	const timerLag = 2 * time.Millisecond
	p.grants.add(r, now)
	p.quotaLeft = max(0, p.quotaLeft-1)
	if l == nil {
		return
	}
	gap := l.Gap()
	if gap > p.lastGap {
		p.lastGrant = now // The pace has just been lowered, and a burst would meet more refusals.
	} else if gap > 0 {
		p.lastGrant = max(p.lastGrant+gap, now-max(0, min(timerLag, 2*timerLag-gap)))
	}
	p.lastGap = gap
}

// Revoke takes back the latest grant, whose call did not start.
func (p *Pacer) Revoke() { p.grants = p.grants[:max(0, len(p.grants)-1)] }

// NextStart returns the time before which a call that was granted must not start.
func (p *Pacer) NextStart(r Rate) time.Duration { return p.starts.next(r) }

// Start counts a call that starts now, and returns its number.
func (p *Pacer) Start(r Rate, now time.Duration) uint64 {
	p.starts.add(r, now)
	p.begun++
	return p.begun
}

// NoteQuota records a reply to the call with the given number, which said that the dependency would
// accept remaining more calls until end.
func (p *Pacer) NoteQuota(call uint64, remaining int, now, end time.Duration) {
	left := remaining - int(min(p.begun-call, uint64(remaining)))
	switch {
	case call > p.quotaFrom || now >= p.quotaEnd:
		p.quotaFrom, p.quotaLeft, p.quotaEnd = call, left, end
	case remaining == 0: // Calls may reach the dependency in another order than they started in.
		p.quotaLeft, p.quotaEnd = 0, max(p.quotaEnd, end)
	}
}

// MoveQuotaTo gives another pacer what this one knows of its dependency.
func (p *Pacer) MoveQuotaTo(other *Pacer) {
	other.quotaLeft, other.quotaEnd, p.quotaEnd = p.quotaLeft, p.quotaEnd, 0
}
