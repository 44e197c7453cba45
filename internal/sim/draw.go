package sim

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/tandem-pool/tandem/model"
)

// A Distribution draws a length of time in seconds.
type Distribution func(*rand.Rand) float64

// fit returns a distribution with the demand's mean and SCV: a constant at 0,
// a gamma below 1, an exponential at 1, and above 1 two exponentials that each
// contribute half of the mean.
func fit(d model.Demand) Distribution {
	switch {
	case d.Mean == 0 || d.SCV == 0:
		return func(*rand.Rand) float64 { return d.Mean }
	case d.SCV < 1:
		return func(r *rand.Rand) float64 {
			return distuv.Gamma{Alpha: 1 / d.SCV, Beta: 1 / (d.SCV * d.Mean), Src: r}.Rand()
		}
	case d.SCV == 1:
		return func(r *rand.Rand) float64 { return d.Mean * r.ExpFloat64() }
	}
	shortShare := (1 + math.Sqrt((d.SCV-1)/(d.SCV+1))) / 2
	short, long := d.Mean/(2*shortShare), d.Mean/(2*(1-shortShare))
	return func(r *rand.Rand) float64 {
		if r.Float64() < shortShare {
			return short * r.ExpFloat64()
		}
		return long * r.ExpFloat64()
	}
}

// exit stands for the outside where a stage's index is expected.
const exit = -1

// A choice picks a stage at random, or exit with the probability left over.
type choice []branch

type branch struct {
	stage int
	share float64
}

func newChoice(weights []float64, total float64) choice {
	var c choice
	for stage, weight := range weights {
		if weight > 0 {
			c = append(c, branch{stage, weight / total})
		}
	}
	return c
}

func (c choice) pick(r *rand.Rand) int {
	left := r.Float64()
	for _, b := range c {
		if left -= b.share; left < 0 {
			return b.stage
		}
	}
	return exit
}
