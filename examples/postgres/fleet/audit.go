package main

import (
	"errors"
	"fmt"
)

// audit checks the outcomes of a whole run, its warm-up included. It compares no
// rates or times, so that a busy machine does not fail it.
func audit(run record) error {
	var faults []error
	total := map[outcome]int{}
	for replica, tallies := range run.tallies {
		for life, process := range tallies {
			if err := auditProcess(process); err != nil {
				faults = append(faults, fmt.Errorf("replica %d, process %d: %w", replica, life+1, err))
			}
			for ending, times := range process.Ended {
				total[ending] += len(times)
			}
		}
	}
	if total[refused] == 0 {
		faults = append(faults, errors.New("no request was refused in overload"))
	}

	// Every served request reached the database, and no refused one did. The
	// others may have ended on either side of drawing their ticket.
	least := total[served]
	most := least + total[timedOut] + total[failed]
	if run.begun < least || run.begun > most {
		faults = append(faults, fmt.Errorf("the database began %d queries, and the replicas account for %d to %d", run.begun, least, most))
	}
	return errors.Join(faults...)
}

func auditProcess(process tally) error {
	var ended int
	for _, times := range process.Ended {
		ended += len(times)
	}
	switch {
	case ended != process.Sent:
		return fmt.Errorf("%d requests were sent and %d ended", process.Sent, ended)
	case len(process.Ended[failed]) > 0:
		return fmt.Errorf("%d requests failed, one with: %s", len(process.Ended[failed]), process.Failure)
	case len(process.Ended[served]) == 0:
		return fmt.Errorf("none of its %d requests was served", process.Sent)
	default:
		return nil
	}
}
