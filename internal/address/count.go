package address

import (
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/segment"
)

// Count gives runs to the uncounted bytes of some spans, which are in order. Each such byte
// has exactly one reference.
func Count(tx *engine.Tx, spans ...Span) error {
	var l ledger
	for len(spans) > 0 {
		s := spans[0]
		for spans = spans[1:]; len(spans) > 0 && spans[0].Segment == s.Segment && spans[0].Offset == s.End(); spans = spans[1:] {
			s.Length += spans[0].Length
		}
		if _, err := l.edit(tx, s, func(part, _ run) run {
			part.count = max(part.count, 1)
			return part
		}); err != nil {
			return err
		}
	}
	l.post(tx)
	return tx.Err()
}

// Share prepares part of an extent for another reference. The first clone of any part counts
// the whole extent. Where format 1 has cloned, only a Recount can tell how many references
// there are, and the bytes stay uncounted until then.
func Share(tx *engine.Tx, part, extent Span) error {
	if u, _ := UsageOf(tx, part.Segment); u.Shared || u.Uncounted() <= 0 {
		return tx.Err()
	}
	if length, _ := Reach(tx, extent, 1); length == extent.Length {
		part = extent
	}
	return Count(tx, part)
}

// Uncounted returns a page of the references that start at uncounted bytes of a region, from
// an offset on, and the offset of the next page. It steps over runs, so clones cost it nothing.
func Uncounted(tx *engine.Tx, region segment.ID, from int64) (refs []Reference, next int64, more bool, err error) {
	var failure error
	looks := 0
	err = eachPart(tx, onward(region, from), func(part run) bool {
		looks, next = looks+1, part.Address.End()
		if part.count == 0 {
			failure = eachStartingIn(tx, part.Address, func(r Reference) bool {
				if refs, looks = append(refs, r), looks+1; looks >= engine.PageRecords {
					next = r.Address.Offset + 1
				}
				return looks < engine.PageRecords
			})
		}
		return failure == nil && looks < engine.PageRecords
	})
	if err == nil {
		err = failure
	}
	return refs, next, err == nil && next < math.MaxInt64, err
}
