package address

import (
	"cmp"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// Held is a piece to which only snapshots refer.
type Held struct {
	Piece
	References int64
}

// AppendHeld appends the pieces of s that no live file has. s is that of a snapshot's reference.
func AppendHeld(tx *engine.Tx, held []Held, s Span) ([]Held, error) {
	err := eachPart(tx, s, func(part run) bool {
		if part.count > 0 && part.past == part.count {
			held = append(held, Held{part.Piece, part.count})
		}
		return true
	})
	return held, err
}

// EachExhausted calls fn with the places whose every reference is among some spans, which it sorts.
func EachExhausted(s *engine.Store, spans []Span, fn func(Place)) error {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Or(cmp.Compare(a.Segment, b.Segment), cmp.Compare(a.Offset, b.Offset)) })
	for len(spans) > 0 {
		l := newLeveller(spans[0].Segment)
		for ; len(spans) > 0 && spans[0].Segment == l.region; spans = spans[1:] {
			l.add(Reference{Address: spans[0]})
		}
		l.advance(math.MaxInt64)
		for levels := range slices.Chunk(slices.DeleteFunc(l.take(), func(v level) bool { return v.count == 0 }), engine.PageRecords) {
			var places []Place
			if err := s.View(func(tx *engine.Tx) (err error) {
				places = places[:0]
				for _, v := range levels {
					err = cmp.Or(err, eachPart(tx, v.Span, func(part run) bool {
						if part.count == v.count {
							places = append(places, part.Place)
						}
						return true
					}))
				}
				return err
			}); err != nil {
				return err
			}
			for _, p := range places {
				fn(p)
			}
		}
	}
	return nil
}

// Shared returns the length of the front of s in which every byte has several references, or
// in which none has, and which of the two it is.
func Shared(tx *engine.Tx, s Span) (length int64, shared bool, err error) {
	u, _ := UsageOf(tx, s.Segment)
	looks := 0
	err = eachPart(tx, s, func(part run) bool {
		several := part.count > 1 || part.count == 0 && u.Shared
		if looks++; looks > 1 && several != shared {
			return false
		}
		length, shared = length+part.Address.Length, several
		return looks < engine.PageRecords
	})
	return length, shared, err
}

// heldBytes sums the places in a segment to which only snapshots refer.
func heldBytes(tx *engine.Tx, id segment.ID) (n int64, err error) {
	if u, _ := UsageOf(tx, id); u.Held == 0 && !tx.Has(fields.ConfigKey(fields.ConfigNewestSnapshot)) {
		return 0, nil
	}
	err = tx.Scan(prefix(fields.Place, id), nil, func(key, value []byte) (bool, error) {
		p, err := decodePlace(key, value)
		if err != nil {
			return false, err
		}
		key = runKey(p.Address.Segment, p.Address.End())
		value, _, _ = tx.Get(key) // a failure spoils the transaction
		if r, malformed := decodeRun(key, value); malformed == nil && r.past == r.count {
			n += p.Place.Length
		}
		return true, nil
	})
	return n, err
}
