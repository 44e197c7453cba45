package main

import (
	"cmp"
	"slices"
)

const (
	// The targets. The first two are multiples of the best static split's figures.
	maxActiveRatio  = 2.0
	minGoodputRatio = 0.93
	minShare        = 0.5

	// aboutTheBest is the part of the highest static goodput that counts as reaching it.
	aboutTheBest = 0.95
)

// A score is one row of the table.
type score struct {
	split split
	// Requests a second in the scored period, by how they ended.
	goodput, refused, timedOut float64
	// active is the mean number of queries in the database, by its own count.
	active float64
	// leastShare is the goodput of the replica that had least, over the mean of all.
	leastShare float64
}

func scoreOf(way split, run record) score {
	result := score{split: way, active: run.active}
	var goodputs []float64
	for replica := range replicas {
		goodput := run.rate(replica, served)
		goodputs = append(goodputs, goodput)
		result.goodput += goodput
		result.refused += run.rate(replica, refused)
		result.timedOut += run.rate(replica, timedOut)
	}
	if result.goodput > 0 {
		result.leastShare = slices.Min(goodputs) / (result.goodput / replicas)
	}
	return result
}

// rate returns a replica's requests a second that ended so in the scored period.
func (r record) rate(replica int, ending outcome) float64 {
	var count float64
	for _, process := range r.tallies[replica] {
		for _, at := range process.Ended[ending] {
			if !at.Before(r.from) && at.Before(r.until) {
				count++
			}
		}
	}
	return count / r.until.Sub(r.from).Seconds()
}

// bestSplit returns the smallest split that has about the highest goodput. Past
// the database's capacity larger splits differ only by chance, and to pick one of
// them would loosen the target for active queries.
func bestSplit(statics []score) score {
	var highest float64
	for _, s := range statics {
		highest = max(highest, s.goodput)
	}
	var reaching []score
	for _, s := range statics {
		if s.goodput >= aboutTheBest*highest {
			reaching = append(reaching, s)
		}
	}
	return slices.MinFunc(reaching, func(a, b score) int { return cmp.Compare(a.split, b.split) })
}

// missed names the targets that s does not meet.
func (s score) missed(best score) []string {
	var targets []string
	if s.goodput < minGoodputRatio*best.goodput {
		targets = append(targets, "goodput")
	}
	if s.active > maxActiveRatio*best.active {
		targets = append(targets, "active")
	}
	if s.leastShare < minShare {
		targets = append(targets, "share")
	}
	return targets
}
