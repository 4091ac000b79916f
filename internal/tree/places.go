package tree

import (
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/metadata"
)

// eachPlaced is eachVisible for the places where the bytes are now: it cuts each extent
// into its pieces, and gives the place of each as its span.
func (t *Tree) eachPlaced(tx *metadata.Tx, in *metadata.Inode, r metadata.Range, fn func(metadata.Extent) (more bool)) error {
	var failure error
	more := true
	err := t.eachReadable(tx, in, r, func(e metadata.Extent) bool {
		failure = address.Locate((*engine.Tx)(tx), address.Span(e.Span), func(p address.Piece) bool {
			more = fn(metadata.Extent{FileOffset: e.FileOffset + p.Address.Offset - e.Span.Offset, Span: metadata.Span(p.Place)})
			return more
		})
		return more && failure == nil
	})
	if failure != nil {
		return fmt.Errorf("finding the bytes of inode %d: %w: %w", in.Ino, failure, syscall.EIO)
	}
	return err
}

// front returns the visible extents in as much of r as one update may deal with, and where that part ends.
func (t *Tree) front(tx *metadata.Tx, in *metadata.Inode, r metadata.Range) (extents []metadata.Extent, end int64, err error) {
	end, left := r.End, t.stepExtents
	err = eachVisible(tx, in, r, func(e metadata.Extent) bool {
		length, pieces := address.Reach((*engine.Tx)(tx), address.Span(e.Span), left)
		if left -= pieces; length < e.Span.Length {
			end, e.Span.Length = e.FileOffset+length, length
		}
		if length > 0 {
			extents = append(extents, e)
		}
		return end == r.End
	})
	return extents, end, err
}

// Places returns where the first bytes in a range of a file lie, in up to limit places.
func (t *Tree) Places(ino Ino, r metadata.Range, limit int) (places []metadata.Span, err error) {
	err = t.view(ino, func(tx *metadata.Tx, in *metadata.Inode) error {
		places = places[:0]
		return t.eachPlaced(tx, in, metadata.Range{Start: min(r.Start, in.Size), End: min(r.End, in.Size)}, func(e metadata.Extent) bool {
			places = append(places, e.Span)
			return len(places) < limit
		})
	})
	return places, err
}
