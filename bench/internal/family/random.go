package family

import (
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"time"
)

// A random draws the numbers of one workload.
type random struct{ *rand.Rand }

// newRandom gives each purpose numbers of its own from one seed.
func newRandom(seed uint64, purpose string) random {
	hash := fnv.New64a()
	_, _ = fmt.Fprint(hash, seed, purpose) // A hash's Write never fails.
	return random{rand.New(rand.NewPCG(hash.Sum64(), seed))}
}

// between draws on a log scale.
func (r random) between(least, most float64) float64 {
	return least * math.Pow(most/least, r.Float64())
}

func (r random) count(least, most int) int {
	return int(r.between(float64(least), float64(most+1)))
}

func (r random) duration(least, most time.Duration) time.Duration {
	return time.Duration(r.between(float64(least), float64(most)))
}

func (r random) chance(p float64) bool { return r.Float64() < p }

// gap is the time to the next of Poisson arrivals at so many a second.
func (r random) gap(rate float64) time.Duration { return times(time.Second, r.ExpFloat64()/rate) }

func oneOf[T any](r random, choices ...T) T { return choices[r.IntN(len(choices))] }

func times(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

// brief rounds a duration to three digits.
func brief(d time.Duration) time.Duration {
	return d.Round(time.Duration(math.Pow10(max(0, int(math.Log10(float64(max(d, 1))))-2))))
}

// A shape is how the times of calls vary about their mean.
type shape string

const (
	constant    shape = "constant"
	exponential shape = "exponential"
	lognormal   shape = "lognormal" // with σ = 1
	bimodal     shape = "bimodal"   // one call in ten takes 11 times as long
)

func (r random) shape() shape { return oneOf(r, constant, exponential, lognormal, bimodal) }

// factor draws one call's time as a multiple of the mean.
func (s shape) factor(r *rand.Rand) float64 {
	switch s {
	case exponential:
		return r.ExpFloat64()
	case lognormal:
		return math.Exp(r.NormFloat64() - 0.5)
	case bimodal:
		if r.IntN(10) == 0 {
			return 5.5
		}
		return 0.5
	}
	return 1
}

// calls says how long each call to one dependency takes, and which are bad rows.
// A bad row fails whoever makes the call, and however few are made at once.
type calls struct {
	seed      uint64
	mean      time.Duration
	shape     shape
	badShare  float64
	badAtOnce bool
	badRun    int // how many bad rows come together
}

// calls has bad rows with the given chance.
func (r random) calls(mean time.Duration, badChance float64) calls {
	c := calls{seed: r.Uint64(), mean: mean, shape: r.shape(), badRun: 1}
	if r.chance(badChance) {
		c.badShare, c.badAtOnce = r.between(0.01, 0.3), r.chance(0.5)
		c.badRun = oneOf(r, 1, r.count(5, 50))
	}
	return c
}

// numbersFor returns the same numbers whenever it is asked about the same item.
func numbersFor(seed uint64, item int) *rand.Rand {
	const spread = 0x9e3779b97f4a7c15 // Neighbouring items get distant states.
	return rand.New(rand.NewPCG(seed, uint64(item)*spread))
}

func (c calls) time(item int) time.Duration {
	return times(c.mean, c.shape.factor(numbersFor(c.seed, item)))
}

func (c calls) bad(item int) bool {
	return c.badShare > 0 && numbersFor(^c.seed, item/c.badRun).Float64() < c.badShare
}

// workShare is the share of the calls that take any time.
func (c calls) workShare() float64 {
	if c.badAtOnce {
		return 1 - c.badShare
	}
	return 1
}

func (c calls) String() string {
	text := fmt.Sprintf("%s calls of %v", c.shape, brief(c.mean))
	if c.badShare == 0 {
		return text
	}
	text += fmt.Sprintf(" with %.0f%% bad rows that fail", 100*c.badShare)
	if c.badAtOnce {
		text += " at once"
	} else {
		text += " slowly"
	}
	if c.badRun > 1 {
		text += fmt.Sprintf(" in runs of %d", c.badRun)
	}
	return text
}
