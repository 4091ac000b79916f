package address

import (
	"cmp"
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// After a salvage some records are missing, and some are older than those around them. The
// functions in this file make them agree again, within the one update in which that is done.
// They come in this order, with the mending of files after the first.

// SalvageRuns makes the runs afresh from whatever records of runs and places are left. The
// bytes of an address never change, so every place that one was ever said to have is right
// for as long as it is stored. The newest wins, since older ones may have been freed by a
// commit that is lost.
func SalvageRuns(tx *engine.Tx, stored func(Place) bool) error {
	var known []Piece
	for _, kind := range []byte{fields.Run, fields.Place} {
		if err := tx.EachRecord([]byte{kind}, func(record engine.Record) error {
			p, malformed := decodePlace(record.Key, record.Value)
			if kind == fields.Run {
				var r run
				r, malformed = decodeRun(record.Key, record.Value)
				p = r.Piece
			}
			if tx.Delete(record.Key); malformed == nil && stored(p.Place) {
				known = append(known, p)
			}
			return nil
		}); err != nil {
			return err
		}
	}
	slices.SortFunc(known, func(a, b Piece) int {
		return cmp.Or(cmp.Compare(a.Place.Segment, b.Place.Segment), cmp.Compare(a.Place.Offset, b.Place.Offset))
	})
	for _, p := range slices.Compact(known) {
		// SalvageCounters sums the runs afresh, so the ledger is not posted.
		if _, err := new(ledger).edit(tx, p.Address, func(part, _ run) run {
			return run{Piece: p.clip(part.Address.Offset, part.Address.End()), count: 1}
		}); err != nil {
			return err
		}
	}
	return nil
}

// SalvageCounts gives each run the count of its references, and drops those that have none.
func SalvageCounts(tx *engine.Tx) error {
	var regions []segment.ID
	if err := tx.EachRecord([]byte{fields.Run}, func(r engine.Record) error {
		if id := segment.ID(number(r.Key, 0)); len(regions) == 0 || regions[len(regions)-1] != id {
			regions = append(regions, id)
		}
		return nil
	}); err != nil {
		return err
	}
	for _, region := range regions {
		l := newLeveller(region)
		if err := eachStartingIn(tx, onward(region, 0), func(r Reference) bool {
			l.add(r)
			return true
		}); err != nil {
			return err
		}
		l.advance(math.MaxInt64)
		if _, _, err := setLevels(tx, l.take(), false); err != nil {
			return err
		}
	}
	return nil
}

// Unclaimed returns the addresses at which the bytes of a segment that no file has can be read.
// It leaves out those that have moved away and are in use.
func Unclaimed(tx *engine.Tx, id segment.ID, length int64) (unclaimed []Span, err error) {
	var claimed []segment.Range
	if err := eachStartingIn(tx, onward(id, 0), func(r Reference) bool {
		claimed = append(claimed, Place(r.Address).Range())
		return true
	}); err != nil {
		return nil, err
	}
	if err := tx.EachRecord(prefix(fields.Place, id), func(r engine.Record) error {
		p, err := decodePlace(r.Key, r.Value)
		claimed = append(claimed, p.Place.Range())
		return err
	}); err != nil {
		return nil, err
	}
	slices.SortFunc(claimed, func(a, b segment.Range) int { return cmp.Compare(a.Start, b.Start) })
	var at int64
	for _, r := range append(claimed, segment.Range{Start: length}) {
		if end := min(r.Start, length); at < end {
			unclaimed = append(unclaimed, between(id, at, end))
		}
		at = max(at, r.End)
	}
	return unclaimed, nil
}

// SalvageCounters makes every counter the sum of its records.
func SalvageCounters(tx *engine.Tx) error {
	sums, tallies := map[segment.ID]Usage{}, map[segment.ID]*Tally{}
	err := tx.EachRecord([]byte{fields.Usage}, func(r engine.Record) error {
		tx.Delete(r.Key)
		return nil
	})
	if err == nil {
		err = tx.EachRecord([]byte{fields.Reference}, func(r engine.Record) error {
			id := segment.ID(number(r.Key, 0))
			tallies[id] = cmp.Or(tallies[id], &Tally{})
			_, err := tallies[id].add([]engine.Record{r})
			return err
		})
	}
	for id, t := range tallies {
		sums[id] = Usage{Referred: t.Referred, Shared: t.overlap}
	}
	for id, sum := range sums {
		editUsage(tx, id, func(u *Usage) { *u = sum })
	}
	if err != nil {
		return err
	}
	return tx.EachRecord([]byte{fields.Run}, func(record engine.Record) error {
		r, err := decodeRun(record.Key, record.Value)
		var l ledger
		l.note(r, 1)
		l.post(tx)
		return err
	})
}
