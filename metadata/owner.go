package metadata

import (
	"fmt"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/fields"
)

// Owner is an extent as its address sees it. Clones give an address several owners.
type Owner struct {
	Ino        Ino
	FileOffset int64
	Span       Span
}

// relocatePage bounds the extents that Relocate holds at once.
const relocatePage = 1024

// reference is the record that leads from an extent's address back to its file.
func (e Extent) reference(ino Ino) address.Reference {
	return address.Reference{Address: address.Span(e.Span), File: uint64(ino), FileOffset: e.FileOffset}
}

func extentOf(r address.Reference) Extent { return Extent{r.FileOffset, Span(r.Address)} }

// Owners returns up to limit owners of a segment, in the order of their offsets
// in it. For a further page, after is the last owner of the page before. A clone
// or an overwrite between pages can add an owner that the pages miss.
func (tx *Tx) Owners(s SegmentID, after *Owner, limit int) ([]Owner, error) {
	var from []byte
	if after != nil {
		from = append(Extent{after.FileOffset, after.Span}.reference(after.Ino).Key(), 0)
	}
	var owners []Owner
	err := tx.scan(segmentKey(fields.Reference, s), from, func(key, value []byte) (bool, error) {
		r, err := address.DecodeReference(key, value)
		owners = append(owners, Owner{Ino(r.File), r.FileOffset, Span(r.Address)})
		return len(owners) < limit, err
	})
	if err != nil {
		return nil, err
	}
	return owners, nil
}

// Relocate points a file at to, which holds the same bytes as o.Span. Parts that
// were overwritten or removed since o was read are left alone, and so are the
// file's times.
//
// Deprecated: msrfs moves bytes without changing their addresses, and so changes no file.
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
