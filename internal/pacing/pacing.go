// Package pacing holds the rules for how often a pool measures and steps, so
// that the pool and the simulator keep the same pace.
package pacing

import (
	"time"

	"github.com/tandem-pool/tandem/estimator"
)

// While the CPU has less than busyRoom, probes cover about probedShare of a core.
const busyRoom, probedShare = 1.5, 0.025

// ProbeSpacing returns the least time between two probes of a stage.
//
// A probe of a visit that runs straight through costs two system calls. If the
// visit blocks or is preempted, its core has to change threads twice, and the
// kernel may leave two busy threads on one core for milliseconds: 25 such probes
// a second cost a full machine a tenth of its throughput. So those are made
// only as the estimate needs them, and hardly at all when jobs are queueing.
func ProbeSpacing(s *estimator.Stage, e *estimator.Estimates, busyStages int) time.Duration {
	const cheap = 750 * time.Microsecond // times the busy stages
	spacing := cheap * time.Duration(max(3, busyStages))
	if !s.Known {
		return spacing
	}
	costly := 400 * time.Millisecond
	if s.Unsure {
		costly = 25 * time.Millisecond
	}
	if e.Queued > 0 && e.CPU.Room <= 1 || e.CPU.Crowded && e.CPU.Share < e.CPU.Cores {
		costly = 2*time.Second + 5*costly // The process's clock gives the total meanwhile.
	}
	if e.CPU.Room < busyRoom {
		// Any visit may be preempted, once in each time slice of probed computing.
		share := probedShare
		if s.Unsure {
			share *= 8
		}
		spacing = max(spacing, min(costly, time.Duration(s.CPU.Mean*float64(busyStages)/share*float64(time.Second))))
	}
	// Cubed, so that a stage is not slowed much by the odd interruption.
	return spacing + time.Duration(s.Interrupted*s.Interrupted*s.Interrupted*float64(costly))
}
