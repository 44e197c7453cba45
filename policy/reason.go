package policy

import (
	"fmt"
	"strconv"
	"time"

	"github.com/tandem-pool/tandem/model"
)

// explainNeed gives the sum behind a size: by Little's law, a rate times the time of each is the number in progress.
func explainNeed(rate float64, unit, origin string, cpu, wait model.Demand) string {
	return fmt.Sprintf("%s %s/s (%s), each with %s, keep %s busy, and the rest are for bursts",
		figure(rate), unit, origin, describe(cpu, wait), figure(rate*(cpu.Mean+wait.Mean)))
}

// figure formats x with no exponent: as a whole number from 10 up, and to two significant digits
// below that. Less than 0.001 is 0.
func figure(x float64) string {
	const wholeFrom, least = 10, 0.001
	if x >= wholeFrom || x < least {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', 2, 64)
}

// describe formats a CPU time and a wait, and leaves out either if it is too small to matter.
func describe(cpu, wait model.Demand) string {
	const negligible = 0.05
	switch {
	case wait.Mean < negligible*cpu.Mean:
		return fmt.Sprintf("%v of CPU", brief(cpu.Mean))
	case brief(cpu.Mean) == 0:
		return fmt.Sprintf("%v of waiting", brief(wait.Mean))
	}
	return fmt.Sprintf("%v of CPU and %v of waiting", brief(cpu.Mean), brief(wait.Mean))
}

// brief rounds a time in seconds to two or three digits.
func brief(seconds float64) time.Duration {
	d, unit := time.Duration(seconds*float64(time.Second)), time.Microsecond
	for d >= 100*unit {
		unit *= 10
	}
	return d.Round(unit)
}
