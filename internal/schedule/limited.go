package schedule

import (
	"maps"
	"sync/atomic"
)

// limitedGroups says which groups have a Limit, to readers that hold no lock. The jobs of those
// must come through the door's queue, where they are counted.
type limitedGroups struct {
	ranks atomic.Pointer[rankSets] // nil if there are none
}

// rankSets has a set of ranks, as bits, for each name of a class.
type rankSets map[string]uint

func (l *limitedGroups) updateLimited(classes []*Class) {
	var ranks rankSets
	for _, c := range classes {
		for rank, g := range c.Groups {
			if g == nil || g.Limit == 0 {
				continue
			}
			if ranks == nil {
				ranks = rankSets{}
			}
			ranks[c.Name] |= 1 << rank
		}
	}
	switch old := l.ranks.Load(); {
	case ranks == nil && old != nil:
		l.ranks.Store(nil)
	case ranks != nil && (old == nil || !maps.Equal(ranks, *old)):
		l.ranks.Store(new(ranks))
	}
}

// HasLimits reports whether any group has a Limit. It needs no lock.
func (l *limitedGroups) HasLimits() bool { return l.ranks.Load() != nil }

// LimitsTasks reports whether the asynchronous jobs of an identity may be in a group that has a
// Limit. It needs no lock.
func (l *limitedGroups) LimitsTasks(id Identity) bool {
	ranks := l.ranks.Load()
	return ranks != nil && ((*ranks)[id.Class]|(*ranks)[OtherClass])&(1<<RankOf(id.Priority, true)) != 0
}
