package catalog

import (
	"slices"
	"sync"

	"github.com/google/btree"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/moment"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// degree keeps the nodes that a change copies near a kilobyte.
const degree = 32

// Found is what loading the table turned up.
type Found struct {
	// LastID is the highest id that the records know of.
	LastID segment.ID
	// LargestShardBytes is the length of the longest shard.
	LargestShardBytes int64
	// Malformed lists the segments whose record is of no use. They are not in the table.
	Malformed []segment.ID
}

// Found never changes.
func (c *Catalog) Found() Found { return c.found }

// Open loads the table. A record that is wrong or missing costs only the bytes that it
// describes.
func Open(store *metadata.Store, array *segment.Array) (*Catalog, error) {
	var c *Catalog
	if err := store.View(func(tx *metadata.Tx) error {
		c = empty(store, array)
		return c.load(tx)
	}); err != nil {
		return nil, err
	}
	c.now.Store(c.snapshot(firstVersion, nil))
	return c, nil
}

func empty(store *metadata.Store, array *segment.Array) *Catalog {
	c := &Catalog{
		store: store, array: array, lastRead: moment.LongAgo(),
		maps: cache.New[segment.ID, frames.Map](mapsBytes), content: cache.New[frameKey, []byte](contentBytes),
		readers: readers{group: &sync.WaitGroup{}}, pins: pins{count: map[segment.ID]int{}},
		finished:  btree.NewG(degree, func(a, b entry) bool { return a.id < b.id }),
		irregular: btree.NewG(degree, func(a, b irregularEntry) bool { return a.id < b.id }),
		totals:    Totals{ByDisk: map[disk.ID]Share{}, ByCode: map[codec.Params]Share{}},
	}
	c.pins.released.L = &c.pins.mu
	return c
}

func (c *Catalog) load(tx *metadata.Tx) error {
	f := &c.found
	// The ids in use stand in for a malformed record. A failure of the index spoils the view.
	f.LastID, _ = tx.LastSegment()
	var withTails []*segment.Info
	if err := ledger.EachSegment((*engine.Tx)(tx), func(id segment.ID, in *segment.Info) {
		if f.LastID = max(f.LastID, id); in == nil || !c.hasCode(in) {
			f.Malformed = append(f.Malformed, id)
			return
		}
		f.LargestShardBytes = max(f.LargestShardBytes, in.ShardBytes())
		if c.shared.share(in); in.Length > in.StripedBytes() {
			withTails = append(withTails, in)
		} else {
			c.put(in, nil)
		}
	}); err != nil {
		return err
	}
	for _, in := range withTails {
		tail, missing, err := ledger.SalvageTail((*engine.Tx)(tx), in)
		if err != nil {
			return err
		}
		// The pieces that the journal lacks count among the segment's lost bytes.
		in.Lost = append(slices.DeleteFunc(in.Lost, func(r segment.Range) bool { return r.Start >= in.StripedBytes() }), missing...)
		c.put(in, tail)
	}
	return nil
}

func (c *Catalog) hasCode(in *segment.Info) bool {
	code, err := c.array.Code(in.Code)
	return err == nil && code.Alpha() == in.Alpha
}
