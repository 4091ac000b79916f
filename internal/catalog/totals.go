package catalog

import (
	"maps"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

// Share is some of the segments, and their bytes.
type Share struct {
	Segments int
	Bytes    int64
}

// Totals are sums over all segments.
type Totals struct {
	Segments int
	// StoredBytes is their size before coding, dead bytes included.
	StoredBytes int64
	// ByDisk has the bytes of the shards that belong on each disk, and ByCode the stored
	// bytes in each code. Neither has an entry with no segment.
	ByDisk map[disk.ID]Share
	ByCode map[codec.Params]Share
}

// add counts a segment in, or with a sign of -1 out.
func (t *Totals) add(in *segment.Info, sign int) {
	size, shardBytes := in.Size(), in.ShardBytes()
	t.Segments += sign
	t.StoredBytes += int64(sign) * size
	addShare(t.ByCode, in.Code, sign, size)
	for _, shard := range in.Shards {
		addShare(t.ByDisk, shard.Disk, sign, shardBytes)
	}
}

func addShare[K comparable](shares map[K]Share, key K, sign int, bytes int64) {
	s := shares[key]
	if s = (Share{s.Segments + sign, s.Bytes + int64(sign)*bytes}); s.Segments == 0 {
		delete(shares, key)
	} else {
		shares[key] = s
	}
}

// Totals takes no walk over the table.
func (c *Catalog) Totals() Totals {
	c.changing.Lock()
	t, writers := c.totals, c.Writers()
	t.ByDisk, t.ByCode = maps.Clone(t.ByDisk), maps.Clone(t.ByCode)
	c.changing.Unlock()
	for _, w := range writers {
		t.add(w.Info(), 1)
	}
	return t
}

// StoredBytes is that of Totals.
func (c *Catalog) StoredBytes() int64 { return c.Totals().StoredBytes }

// OpenBytes is the data that still fits in the open segments, whose space is reserved.
func (c *Catalog) OpenBytes() (n int64) {
	for _, w := range c.Writers() {
		n += w.Room()
	}
	return n
}
