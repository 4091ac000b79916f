package address

import (
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// Vacancy is two separate answers to whether part of a segment is out of use.
type Vacancy struct {
	ByCounter, ByRecords bool
}

// Vacant asks whether a segment is out of use from an offset on. Unless that is zero, the
// segment's region has to be counted first.
//
// It looks a page at a time. Bytes that have lost their last reference never get another,
// so a yes holds for good once the segment takes no more appends. The counter is asked
// before and after the records, so that a deletion meanwhile does not pass for a disagreement.
func Vacant(s *engine.Store, id segment.ID, from int64) (v Vacancy, err error) {
	for range 2 {
		var before bool
		if before, err = vacantByCounter(s, id, from); err != nil {
			return v, err
		}
		if v.ByRecords, err = vacantByRecords(s, id, from); err != nil {
			return v, err
		}
		if v.ByCounter, err = vacantByCounter(s, id, from); err != nil || v.ByCounter == before {
			break
		}
	}
	return v, err
}

// vacantByCounter holds if all is counted, and the counter knows of no more than what lies before from.
func vacantByCounter(s *engine.Store, id segment.ID, from int64) (vacant bool, err error) {
	err = s.View(func(tx *engine.Tx) error {
		u, malformed := UsageOf(tx, id)
		placed, _ := placedBytes(tx, id, from)
		vacant = malformed == nil && u.Uncounted() == 0 && u.Placed == placed
		return nil
	})
	return vacant, err
}

// placedBytes sums what the records of places have before an offset of a segment.
func placedBytes(tx *engine.Tx, id segment.ID, end int64) (n int64, err error) {
	err = tx.ScanRange(prefix(fields.Place, id), fields.Key(fields.Place, uint64(id), uint64(end)), func(key, value []byte) (bool, error) {
		p, err := decodePlace(key, value)
		n += min(p.Place.End(), end) - p.Place.Offset
		return true, err
	})
	return n, err
}

// vacantByRecords holds if no record of a place or run reaches past from, and no reference
// starts at an uncounted address. A malformed record may be any of these.
func vacantByRecords(s *engine.Store, id segment.ID, from int64) (vacant bool, err error) {
	vacant = true
	err = s.EachPage(prefix(fields.Place, id), func(page []engine.Record) (bool, error) {
		for _, r := range page {
			p, malformed := decodePlace(r.Key, r.Value)
			vacant = vacant && malformed == nil && p.Place.End() <= from
		}
		return vacant, nil
	})
	for at := int64(0); err == nil && vacant && at < math.MaxInt64; {
		start := at
		err = s.View(func(tx *engine.Tx) error {
			at, vacant = vacantPage(tx, onward(id, start), from)
			return nil
		})
	}
	return vacant, err
}

func vacantPage(tx *engine.Tx, rest Span, from int64) (next int64, vacant bool) {
	looks := 0
	malformed := eachPart(tx, rest, func(part run) bool { // a failure of the index spoils the transaction
		looks, next = looks+1, part.Address.End()
		if part.count == 0 {
			vacant = !anyRecord(tx, referencesFrom(rest.Segment, part.Address.Offset), referencesFrom(rest.Segment, next))
		} else {
			vacant = part.Place.Segment != rest.Segment || part.Place.End() <= from
		}
		return vacant && looks < engine.PageRecords
	})
	return next, vacant && malformed == nil
}
