package metadata

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Owner is an extent as the reverse map sees it. Clones give a range of a
// segment several owners.
type Owner struct {
	Ino        Ino
	FileOffset int64
	Span       Span
}

const (
	// An owner's key is its kind, segment, offset in the segment, tree, inode
	// and offset in the file. The value is the length.
	ownerPrefixBytes = 1 + 8
	ownerKeyBytes    = ownerPrefixBytes + 8 + 1 + 8 + 8

	// relocatePage bounds the extents that Relocate holds at once.
	relocatePage = 1024
)

func ownerKey(o Owner) []byte {
	key := append(make([]byte, 0, ownerKeyBytes), fields.Owner)
	key = binary.BigEndian.AppendUint64(key, uint64(o.Span.Segment))
	key = binary.BigEndian.AppendUint64(key, uint64(o.Span.Offset))
	key = binary.BigEndian.AppendUint64(append(key, fields.LiveTree), uint64(o.Ino))
	return binary.BigEndian.AppendUint64(key, uint64(o.FileOffset))
}

func decodeOwner(key, value []byte) (Owner, error) {
	if len(key) != ownerKeyBytes || key[17] != fields.LiveTree {
		return Owner{}, fields.ErrMalformed
	}
	number := func(at int) uint64 { return binary.BigEndian.Uint64(key[at:]) }
	o := Owner{
		Span:       Span{Segment: SegmentID(number(1)), Offset: int64(number(9))},
		Ino:        Ino(number(18)),
		FileOffset: int64(number(26)),
	}
	if min(o.Span.Offset, o.FileOffset) < 0 {
		return Owner{}, fields.ErrMalformed
	}
	r := fields.NewReader(value)
	o.Span.Length = int64(r.UpTo(uint64(math.MaxInt64 - max(o.Span.Offset, o.FileOffset))))
	return o, r.Finish("the reverse map")
}

// Owners returns up to limit owners of a segment, in the order of their offsets
// in it. For a further page, after is the last owner of the page before. A clone
// or an overwrite between pages can add an owner that the pages miss.
func (tx *Tx) Owners(s SegmentID, after *Owner, limit int) ([]Owner, error) {
	var from []byte
	if after != nil {
		from = append(ownerKey(*after), 0)
	}
	var owners []Owner
	err := tx.scan(segmentKey(fields.Owner, s), from, func(key, value []byte) (bool, error) {
		o, err := decodeOwner(key, value)
		owners = append(owners, o)
		return len(owners) < limit, err
	})
	if err != nil {
		return nil, err
	}
	return owners, nil
}

// EachOwnerPage passes a segment's owners to fn in order, outside any transaction.
// It leaves out those that are malformed, and like Owners may miss new ones.
func (s *Store) EachOwnerPage(id SegmentID, fn func([]Owner) (more bool, err error)) error {
	return s.raw().EachPage(segmentKey(fields.Owner, id), func(page []engine.Record) (bool, error) {
		owners := make([]Owner, 0, len(page))
		for _, r := range page {
			if o, malformed := decodeOwner(r.Key, r.Value); malformed == nil {
				owners = append(owners, o)
			}
		}
		return fn(owners)
	})
}

// Relocate points a file at to, which holds the same bytes as o.Span. Parts that
// were overwritten or removed since o was read are left alone, and so are the
// file's times.
func (tx *Tx) Relocate(o Owner, to []Span) error {
	was := Extent{o.FileOffset, o.Span}
	copies := LayOut(o.FileOffset, to)
	if len(copies) == 0 || copies[len(copies)-1].End() != was.End() {
		return fmt.Errorf("relocating inode %d: the copy is not %d bytes long, as the original is", o.Ino, o.Span.Length)
	}
	in, ok, err := tx.Inode(o.Ino)
	if !ok {
		return err
	}
	for rest := (Range{was.FileOffset, was.End()}); !rest.Empty(); {
		var page []Extent
		if page, rest.Start, err = tx.Extents(&in, rest, relocatePage); err != nil {
			return err
		}
		for _, e := range page {
			if !e.inLineWith(was) {
				continue
			}
			r := Range{e.FileOffset, e.End()}
			if err := tx.Remap(&in, r, clipAll(copies, r)); err != nil {
				return err
			}
		}
	}
	tx.PutInode(&in)
	return nil
}

// clipAll returns the parts of the extents that lie within r.
func clipAll(extents []Extent, r Range) []Extent {
	var parts []Extent
	for _, e := range extents {
		if part, ok := e.Clip(r); ok {
			parts = append(parts, part)
		}
	}
	return parts
}
