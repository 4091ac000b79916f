package catalog

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// mapsBytes bounds the Maps of finished segments that are kept, and contentBytes the compressed
// frames that were decoded for a part of their content.
const mapsBytes, contentBytes = 24 << 20, 16 << 20

type frameKey struct {
	segment segment.ID
	stored  int64
}

// UseKey is called once, before the Catalog is shared.
func (c *Catalog) UseKey(k *seal.Key) {
	c.key = k
	c.array.UseArbiter(c.arbitrate)
}

// Cipher returns nil for a segment that is not sealed. On an encrypted volume such a segment is refused.
func (c *Catalog) Cipher(in *segment.Info) (*seal.Cipher, error) {
	switch {
	case in.Sealed() != (c.key != nil):
		return nil, fmt.Errorf("segment %v is not encrypted as the volume is: %w", in.ID, segment.ErrUnreadable)
	case c.key == nil:
		return nil, nil
	}
	return c.key.Cipher(uint64(in.ID), in.Framing.Salt), nil
}

// frames returns what pick copies of a framed segment's Map. It must not be called in a transaction.
func (c *Catalog) frames(table *Snapshot, id segment.ID, pick func(frames.Map) frames.Map) (frames.Map, error) {
	if w := table.writer(id); w != nil {
		return w.Frames(pick), nil
	}
	m, known := c.maps.Get(id)
	if !known {
		if err := (*engine.Store)(c.store).View(func(tx *engine.Tx) (err error) {
			m, err = ledger.Frames(tx, id)
			return err
		}); err != nil {
			return nil, err
		}
		c.maps.Put(id, m, cap(m)*frames.SeriesBytes)
	}
	return pick(m), nil
}

// holding returns the frames that have a span.
func (c *Catalog) holding(table *Snapshot, s metadata.Span) (frames.Map, error) {
	m, err := c.frames(table, s.Segment, func(m frames.Map) frames.Map { return m.Holding(s.Offset, s.Offset+s.Length) })
	if err == nil && !m.Covers(s.Offset, s.Offset+s.Length) {
		err = fmt.Errorf("the journal does not say how some bytes of segment %v are stored: %w", s.Segment, segment.ErrUnreadable)
	}
	return m, err
}

func (c *Catalog) fetchFramed(table *Snapshot, in *segment.Info, s metadata.Span, p []byte) error {
	m, err := c.holding(table, s)
	if err != nil || len(m) == 0 {
		return err
	}
	if len(m) > 1 || m[0].Count > 1 || !m[0].Compressed || int64(m[0].ContentBytes) == s.Length {
		return c.decode(table, in, m, p, s.Offset)
	}
	// Small files share a frame, and are mostly read one after another.
	key := frameKey{in.ID, m[0].Stored}
	content, known := c.content.Get(key)
	if !known {
		content = make([]byte, m[0].ContentBytes)
		if err := c.decode(table, in, m, content, m[0].Content); err != nil {
			return err
		}
		c.content.Put(key, content, len(content))
	}
	copy(p, content[s.Offset-m[0].Content:])
	return nil
}

// decode fills p with the content from an offset on, which the frames of m hold.
func (c *Catalog) decode(table *Snapshot, in *segment.Info, m frames.Map, p []byte, offset int64) error {
	cipher, err := c.Cipher(in)
	if err != nil {
		return err
	}
	ranges := in.Framing.Padded(m)
	if cipher == nil && m.Verbatim() {
		return c.fetchRanges(table, in.ID, ranges, p, c.array.Read)
	}
	if len(ranges) == 1 && c.lendStored(table, in.ID, ranges[0], func(stored []byte) { err = m.Decode(cipher, stored, p, offset) }) && err == nil {
		return nil
	}
	_, end := m.Ends()
	stored := buffer.Get(int(end - m[0].Stored))
	defer buffer.Put(stored)
	if err := c.fetchRanges(table, in.ID, ranges, stored, c.array.Read); err != nil {
		return err
	}
	for cleared := int64(-1); ; {
		bad, failed := errors.AsType[*frames.FrameError](m.Decode(cipher, stored, p, offset))
		if !failed {
			return nil
		}
		if cipher == nil || bad.Frame.Stored <= cleared {
			return fmt.Errorf("segment %v: %w: %w", in.ID, bad, segment.ErrUnreadable)
		}
		cleared = bad.Frame.Stored
		c.vouch(table, in, cipher, bad.Frame, stored[bad.Frame.Stored-m[0].Stored:][:bad.Frame.StoredBytes])
		for _, r := range in.Framing.Padded(frames.Map{bad.Frame}) {
			c.array.Doubt(in, r)
		}
	}
}

// reader is the array's Read, or one like it.
type reader func(in *segment.Info, p []byte, offset int64) error

func (c *Catalog) fetchRanges(table *Snapshot, id segment.ID, ranges []segment.Range, p []byte, read reader) error {
	for _, r := range ranges {
		if err := fetchStored(table, metadata.Span{Segment: id, Offset: r.Start, Length: r.End - r.Start}, p, read); err != nil {
			return err
		}
		p = p[r.End-r.Start:]
	}
	return nil
}

// ContentIn returns the places that depend on some ranges of a segment's stored bytes, which are
// in order. Places for which the journal has no frames depend on all. It must not be called in a transaction.
func (c *Catalog) ContentIn(in *segment.Info, stored []segment.Range) (content []segment.Range) {
	if in.Framing == nil || len(stored) == 0 {
		return stored
	}
	m, _ := c.frames(c.Snapshot(), in.ID, slices.Clone) // with none, all is a hole
	var end int64
	for _, s := range append(m, frames.Series{Content: math.MaxInt64}) {
		if s.Content > end && end < in.Framing.ContentBytes {
			content = append(content, segment.Range{Start: end, End: s.Content})
		}
		end = s.ContentEnd()
	}
	for _, r := range stored {
		for _, s := range m.Touching(in.Framing.Unpadded(r.Start), in.Framing.Unpadded(r.End)) {
			content = append(content, segment.Range{Start: s.Content, End: s.ContentEnd()})
		}
		if r.End == math.MaxInt64 {
			content = append(content, segment.Range{Start: in.Framing.ContentBytes, End: math.MaxInt64})
		}
	}
	return segment.Merged(content)
}

// StoredShare returns the room that a place takes in its segment. It must not be called in a transaction.
func (c *Catalog) StoredShare(s metadata.Span) float64 {
	table := c.Snapshot()
	if in := table.Get(s.Segment).Info; in == nil || in.Framing == nil {
		return float64(s.Length)
	}
	m, _ := c.holding(table, s) // what has no frames takes no room
	return m.Share(s.Offset, s.Offset+s.Length)
}

// Discard drops all that was read ahead or decoded of a segment.
func (c *Catalog) Discard(id segment.ID) {
	c.array.Discard(id)
	c.content.Resize(0)
	c.content.Resize(contentBytes)
}
