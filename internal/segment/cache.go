package segment

import (
	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/disk"
)

// gridCacheBytes bounds the grids of degraded reads, those being read included. It
// has room to decode the largest grid without dropping the chunks in use.
const gridCacheBytes = 96 << 20

type gridKey struct {
	segment ID
	stripe  int
	columns disk.Run
	// The grid keeps the chunks at the positions from from up to to.
	from, to int
}

func (k gridKey) keeps(position int) bool { return k.from <= position && position < k.to }

// newGridCache lets the reads of one degraded stripe share one decoding of it.
// Stripes never change, so only a chunk that a scrub finds wrong leaves it stale.
func newGridCache() *cache.Shared[gridKey, *grid] {
	return cache.NewShared[gridKey](gridCacheBytes, (*grid).release)
}
