package draws

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tandem-pool/tandem/bench/internal/family"
)

// worstFirst returns the draws that have a figure, in its order.
func worstFirst(draws []Draw, figure family.Figure) []Draw {
	draws = slices.DeleteFunc(slices.Clone(draws), func(d Draw) bool {
		_, has := d.Score[figure.Name]
		return !has
	})
	slices.SortStableFunc(draws, func(a, b Draw) int {
		switch x, y := a.Score[figure.Name], b.Score[figure.Name]; {
		case figure.Worse(x, y):
			return -1
		case figure.Worse(y, x):
			return 1
		}
		return 0
	})
	return draws
}

// quantile is the worst value of a figure once the worst share of the draws is set
// aside. It is NaN if no draw has the figure.
func quantile(draws []Draw, figure family.Figure, share float64) float64 {
	draws = worstFirst(draws, figure)
	if len(draws) == 0 {
		return math.NaN()
	}
	return draws[int(share*float64(len(draws)))].Score[figure.Name]
}

// meets returns the value that a target is about, and whether it is within the bound.
func meets(draws []Draw, t family.Target) (value float64, met bool) {
	value = quantile(draws, t.Figure, t.Share)
	return value, !math.IsNaN(value) && !t.Figure.Worse(value, t.Bound)
}

// chance is how likely differences with so large a sum would be if each were as
// likely to have the other sign. This permutation test assumes nothing about their distribution.
func chance(differences []float64) float64 {
	const trials = 10_000
	var observed float64
	for _, d := range differences {
		observed += d
	}
	signs := rand.New(rand.NewPCG(1, 1))
	asLarge := 1
	for range trials - 1 {
		var sum float64
		for _, d := range differences {
			sum += d * float64(2*signs.IntN(2)-1)
		}
		if math.Abs(sum) >= math.Abs(observed) {
			asLarge++
		}
	}
	return float64(asLarge) / trials
}
