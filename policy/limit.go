package policy

import (
	"math"

	"github.com/tandem-pool/tandem/estimator"
)

const (
	// To keep noise in the estimates from causing resizes, a limit that is not full grows only if
	// the wanted size is over worthGrowing times its own. It shrinks only if the wanted size is
	// under worthShrinking times its own.
	worthGrowing, worthShrinking = 1.15, 0.6
	// Spare workers cost nothing until the CPU is crowded, so a limit must be too large for
	// calmPatience seconds before it shrinks. On a crowded CPU, crowdedPatience and
	// crowdedShrinking apply instead.
	calmPatience, crowdedPatience = 1.0, 0.03
	crowdedShrinking              = 0.9

	// starvation is the seconds for which no job must end before a full limit grows by one even on
	// a full CPU. Other work may be filling the CPU while the limit's own workers all hang.
	starvation = 0.5
	// roomLag is the seconds for which the CPU may seem to have room after jobs have filled it. Its
	// use is smoothed, and one step may cover 40 ms.
	roomLag = 0.06
)

// A limit is one size, of a stage or of the door. It follows the size that the
// model asks for, and goes above it for as long as jobs queue beside idle cores:
// that is what starts a cold pool, answers a slowed dependency before one slow
// visit has ended, and works around a worker that hangs.
type limit struct {
	Size
	boost       float64 // the size that queueing beside idle cores has earned
	oversized   float64 // seconds for which it has been larger than wanted
	starved     float64 // seconds for which it has bound with no job ending
	besideRoom  float64 // seconds for which it has bound while the CPU had room
	unexplained float64 // seconds since Reason was written
}

// A need is what a limit is asked to follow.
type need struct {
	workers int
	reason  func() string // formatted only for a size that is taken

	busy, waiting int
	visits        float64 // of each job
	// blocked is set if more workers would only queue further on.
	blocked bool
	// most, if not zero, is a bound past which there is no use in following the demand.
	most int
	// brief is set for visits too short to call any dependency, or to be seen holding
	// their workers. Their gate needs spare places to lend to the cores.
	brief bool
	// exact is set if the workers are expected to fill the cores, and one more would delay the jobs.
	exact bool
}

func (l *limit) follow(n need, e *estimator.Estimates) Size {
	seconds := e.Elapsed.Seconds()
	load := n.busy + n.waiting
	binds := l.Workers > 0 && n.busy >= l.Workers && load > l.Workers
	squeezed := n.blocked || e.CPU.Crowded && e.CPU.Room <= 1

	if l.starved += seconds; !binds || n.blocked || e.Finished > 0 {
		l.starved = 0
	}

	idlesCores := binds && e.CPU.Room > 1 && !n.blocked
	if l.besideRoom += seconds; !idlesCores {
		l.besideRoom = 0
	}

	switch {
	case idlesCores && (!n.exact || l.besideRoom > roomLag):
		grown := float64(n.busy)*min(e.CPU.Room, 2) + 1
		l.boost = min(grown, worthGrowing*float64(load)+1, l.paced(n, e))
	case l.starved > max(starvation, 2*e.Service.Seconds()):
		l.boost, l.starved = float64(l.Workers+1), 0
	case l.starved > 0:
	case squeezed:
		l.boost *= math.Exp(-seconds / crowdedPatience)
	default:
		l.boost = max(l.boost*math.Exp(-seconds/calmPatience), min(l.boost, float64(load)))
	}

	wanted := max(n.workers, int(l.boost))
	if n.most > 0 {
		wanted, l.boost = min(wanted, n.most), min(l.boost, float64(n.most))
	}
	shrinking, patience := worthShrinking, calmPatience
	if squeezed {
		shrinking, patience = crowdedShrinking, crowdedPatience
	}
	if float64(wanted+1) < shrinking*float64(l.Workers) || n.exact && wanted < l.Workers {
		l.oversized += seconds
	} else {
		l.oversized = 0
	}
	grows := wanted > l.Workers && (binds || (n.brief || 2*load >= l.Workers) && float64(wanted) > worthGrowing*float64(l.Workers)+1)
	switch {
	case l.Workers > 0 && !grows && l.oversized < patience:
		// The size stands, but the figures behind it move on.
		if l.unexplained += seconds; l.unexplained > calmPatience && wanted == n.workers {
			l.Reason, l.unexplained = n.reason(), 0
		}
	case wanted > n.workers:
		l.set(wanted, "jobs were queueing while the CPU had room")
	default:
		l.set(wanted, n.reason())
	}
	return l.Size
}

// paced returns the largest boost that this step allows. Jobs that wait before they compute leave
// the cores idle at first, so idle cores alone would let too many in. The boost therefore grows by
// the rate at which the cores could serve jobs. In case jobs have become cheaper, it may also
// double in the time that one job takes.
func (l *limit) paced(n need, e *estimator.Estimates) float64 {
	if e.CPUCapacity() == 0 || e.Service <= 0 {
		return math.Inf(1)
	}
	size := max(l.boost, float64(n.busy))
	return size + e.Elapsed.Seconds()*(e.CPUCapacity()*max(1, n.visits)+size/e.Service.Seconds())
}

func (l *limit) set(workers int, reason string) {
	l.Size, l.oversized, l.unexplained = Size{workers, reason}, 0, 0
}
