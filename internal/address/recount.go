package address

import (
	"fmt"
	"math"
	"slices"

	"github.com/google/btree"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// level is a span whose bytes all have the same number of references.
type level struct {
	Span
	count, past int64
}

// leveller turns references, in the order of their addresses, into levels with no gap between them.
type leveller struct {
	region segment.ID
	// at is how far the levels reach, and count the references that go on from there.
	at, count, past int64
	// ends says where those stop, each with the step down that it makes.
	ends   *btree.BTreeG[border]
	levels []level
}

func newLeveller(region segment.ID) *leveller {
	return &leveller{region: region, ends: btree.NewG(16, func(a, b border) bool { return a.offset < b.offset })}
}

func (l *leveller) add(r Reference) {
	s := r.Address
	l.advance(s.Offset)
	others, _ := l.ends.Get(border{offset: s.End()})
	l.ends.ReplaceOrInsert(border{offset: s.End(), step: others.step - 1, pastStep: others.pastStep - r.past()})
	l.count, l.past = l.count+1, l.past+r.past()
}

// advance makes the levels up to an offset, before which no further reference starts.
func (l *leveller) advance(to int64) {
	for next, ok := l.ends.Min(); ok && next.offset <= to; next, ok = l.ends.Min() {
		l.extend(next.offset)
		l.count, l.past = l.count+next.step, l.past+next.pastStep
		l.ends.DeleteMin()
	}
	l.extend(to)
}

func (l *leveller) extend(to int64) {
	switch last := len(l.levels) - 1; {
	case to <= l.at:
		return
	case last >= 0 && l.levels[last].count == l.count && l.levels[last].past == l.past:
		l.levels[last].Length += to - l.at
	default:
		l.levels = append(l.levels, level{between(l.region, l.at, to), l.count, l.past})
	}
	l.at = to
}

// take returns the levels made since the last call.
func (l *leveller) take() (levels []level) {
	levels, l.levels = l.levels, nil
	return levels
}

// setLevels makes the counts those of the levels, and returns what the runs among them then
// account for. Without fill, uncounted bytes stay so.
func setLevels(tx *engine.Tx, levels []level, fill bool) (counted int64, changed bool, err error) {
	var l ledger
	for _, want := range levels {
		edited, err := l.edit(tx, want.Span, func(part, _ run) run {
			if fill || part.count > 0 {
				part.count, part.past, counted = want.count, want.past, counted+want.count*part.Address.Length
			}
			return part
		})
		if err != nil {
			return 0, false, err
		}
		changed = changed || edited
	}
	l.post(tx)
	return counted, changed, nil
}

// Update makes one change to the records, as the Store's Update does. It may wait for room first.
type Update func(fn func(*engine.Tx) error) error

// Recount counts all of a region by reading every reference, which is right however they
// overlap. It refuses unless the counter confirms that none is missing, and may fail with ErrBusy.
func Recount(s *engine.Store, update Update, region segment.ID) error {
	if err := WithTally(s, region, func(_ *engine.Tx, t Tally) error {
		if !t.Agrees() {
			return fmt.Errorf("the counter of segment %v is not the sum of its references: %w", region, ErrDisagree)
		}
		return nil
	}); err != nil {
		return err
	}
	_, err := recount(s, update, region, true)
	return err
}

// recount sets counts a page at a time. Each is exact when it is set, and changes keep it
// so from then on, so an attempt that is cut short does no harm.
func recount(s *engine.Store, update Update, region segment.ID, fill bool) (changed bool, err error) {
	err = whileStill(s, region, func(still func() error) error {
		l, total := newLeveller(region), int64(0)
		set := func() error {
			for levels := range slices.Chunk(l.take(), engine.PageRecords) {
				var counted int64
				var edited bool
				if err := update(func(tx *engine.Tx) (err error) {
					if err = still(); err == nil {
						counted, edited, err = setLevels(tx, levels, fill)
					}
					return err
				}); err != nil {
					return err
				}
				total, changed = total+counted, changed || edited
			}
			return nil
		}
		if err := s.EachPage(prefix(fields.Reference, region), func(page []engine.Record) (bool, error) {
			for _, r := range page {
				ref, err := DecodeReference(r.Key, r.Value)
				if err != nil {
					return false, err
				}
				l.add(ref)
			}
			return true, set()
		}); err != nil {
			return err
		}
		l.advance(math.MaxInt64)
		if err := set(); err != nil {
			return err
		}
		return update(func(tx *engine.Tx) error {
			if err := still(); err != nil {
				return err
			}
			changed = editUsage(tx, region, func(u *Usage) { u.Counted, u.Shared = total, u.Shared && !fill }) || changed
			return nil
		})
	})
	return changed, err
}
