package address

import (
	"fmt"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// Placed returns a page of the counted pieces that lie in a segment from an offset on, in order.
func Placed(tx *engine.Tx, id segment.ID, from int64) (pieces []Piece, err error) {
	err = tx.Scan(prefix(fields.Place, id), fields.Key(fields.Place, uint64(id), uint64(from)), func(key, value []byte) (bool, error) {
		p, err := decodePlace(key, value)
		if err != nil {
			return false, err
		}
		if !p.hasRun(tx) || p.Place.Offset < from {
			return false, fmt.Errorf("a place in segment %v matches no run: %w", id, ErrDisagree)
		}
		pieces, from = append(pieces, p), p.Place.End()
		return len(pieces) < engine.PageRecords, nil
	})
	return pieces, err
}

// Copy says that the bytes of a piece are also in another place of the same length.
type Copy struct {
	Of Piece
	To Place
}

// Move points runs at copies of their bytes. It passes over addresses that have lost their last
// reference since the copy was made.
func Move(tx *engine.Tx, copies []Copy) error {
	var l ledger
	for _, c := range copies {
		if c.To.Length != c.Of.Place.Length {
			return fmt.Errorf("a copy of %d bytes is %d bytes long", c.Of.Place.Length, c.To.Length)
		}
		if _, err := l.edit(tx, c.Of.Address, func(part, _ run) run {
			if part.inLineWith(c.Of) {
				part.Piece = Piece{c.Of.Address, c.To}.clip(part.Address.Offset, part.Address.End())
			}
			return part
		}); err != nil {
			return err
		}
	}
	l.post(tx)
	return tx.Err()
}

// EachLive calls fn with the places in a segment that are in use, a page at a time and outside any transaction.
func EachLive(s *engine.Store, id segment.ID, fn func(Place)) error {
	for next, more := int64(0), true; more; {
		var refs []Reference
		from := next
		if err := s.View(func(tx *engine.Tx) (err error) {
			refs, next, more, err = Uncounted(tx, id, from)
			return err
		}); err != nil {
			return err
		}
		for _, r := range refs {
			fn(Place(r.Address))
		}
	}
	return s.EachPage(prefix(fields.Place, id), func(page []engine.Record) (bool, error) {
		for _, r := range page {
			p, err := decodePlace(r.Key, r.Value)
			if err != nil {
				return false, err
			}
			fn(p.Place)
		}
		return true, nil
	})
}
