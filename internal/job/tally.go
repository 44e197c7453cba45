package job

import (
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/gate"
)

// tallyShards is how many parts a tally can be spread over.
const tallyShards = 8

// A tally is a count that can be spread over the cores, so that they do not all write to one word.
type tally struct {
	base   atomic.Int64
	shards atomic.Pointer[[tallyShards]tallyShard]
}

type tallyShard struct {
	atomic.Int64
	_ [cacheLine - 8]byte
}

// spread must not be called by two goroutines at once.
func (t *tally) spread() {
	if t.shards.Load() == nil {
		t.shards.Store(new([tallyShards]tallyShard))
	}
}

// add returns the new count of the part that it added to, and whether that is one of the shards.
func (t *tally) add(id gate.ShardID, n int64) (part int64, isShard bool) {
	if shards := t.shards.Load(); shards != nil && id != 0 {
		return shards[id%tallyShards].Add(n), true
	}
	return t.base.Add(n), false
}

func (t *tally) total() int64 {
	total := t.base.Load()
	if shards := t.shards.Load(); shards != nil {
		for i := range shards {
			total += shards[i].Load()
		}
	}
	return total
}
