package metadata

import (
	"encoding/binary"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Usage says how much of a segment files refer to. A segment that none refers to
// has no record.
type Usage struct {
	// Bytes sums the lengths of the owners, so shared bytes count once for each.
	Bytes int64
	// Shared is set once a clone has referred to the segment.
	Shared bool
}

func usageKey(s SegmentID) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), fields.Usage), uint64(s))
}

func decodeUsage(value []byte) (Usage, error) {
	r := fields.NewReader(value)
	u := Usage{Bytes: r.Int64(), Shared: r.UpTo(1) == 1}
	return u, r.Finish("the usage of a segment")
}

// Usage returns the usage of one segment.
func (tx *Tx) Usage(s SegmentID) (Usage, error) {
	value, ok, err := tx.get(usageKey(s))
	if !ok || err != nil {
		return Usage{}, err
	}
	return decodeUsage(value)
}

// Usages returns the usage of every segment that some file refers to.
func (tx *Tx) Usages() (map[SegmentID]Usage, error) {
	usages := map[SegmentID]Usage{}
	err := tx.scan([]byte{fields.Usage}, nil, func(key, value []byte) (bool, error) {
		if len(key) != 9 {
			return false, fields.ErrMalformed
		}
		u, err := decodeUsage(value)
		usages[segmentOf(key)] = u
		return true, err
	})
	return usages, err
}

// MarkShared records that a range of the segment may have several owners. It
// does nothing to a segment that has none.
func (tx *Tx) MarkShared(s SegmentID) error {
	if u, _ := tx.counter(s); u.Bytes > 0 && !u.Shared {
		tx.putUsage(s, Usage{Bytes: u.Bytes, Shared: true})
	}
	return tx.raw().Err()
}

func (tx *Tx) putUsage(s SegmentID, u Usage) {
	switch {
	case u.Bytes == 0:
		tx.delete(usageKey(s))
	case u.Shared:
		tx.put(usageKey(s), fields.AppendNumbers(nil, uint64(u.Bytes), 1))
	default:
		tx.put(usageKey(s), fields.AppendNumbers(nil, uint64(u.Bytes), 0))
	}
}

// usageChange sums what one change of extents does to each segment, so that a
// segment's record is written once and never passes through zero on the way.
type usageChange []Span

func (c *usageChange) add(s SegmentID, bytes int64) {
	for i := len(*c) - 1; i >= 0; i-- {
		if (*c)[i].Segment == s {
			(*c)[i].Length += bytes
			return
		}
	}
	*c = append(*c, Span{Segment: s, Length: bytes})
}

// counter is Usage that takes a malformed record for none, and says so. A failure of
// the index spoils the transaction.
func (tx *Tx) counter(s SegmentID) (u Usage, sound bool) {
	u, err := tx.Usage(s)
	if err != nil {
		return Usage{}, false
	}
	return u, true
}

// applyUsage lets no wrong counter refuse a change, or files could not be deleted. The
// counter stays wrong, which keeps the segment until an Audit has mended it.
func (tx *Tx) applyUsage(change usageChange) error {
	for _, c := range change {
		u, _ := tx.counter(c.Segment)
		u.Bytes = max(0, u.Bytes+c.Length)
		tx.putUsage(c.Segment, u)
	}
	return tx.raw().Err()
}

// EachUsage calls fn with every counter, zero for a malformed one. It lets changes
// in between pages, so the counters are not those of one moment.
func (s *Store) EachUsage(fn func(SegmentID, Usage)) error {
	return s.raw().EachPage([]byte{fields.Usage}, func(page []engine.Record) (bool, error) {
		for _, r := range page {
			if len(r.Key) != segmentKeyBytes {
				continue
			}
			u, malformed := decodeUsage(r.Value)
			if malformed != nil {
				u = Usage{}
			}
			fn(segmentOf(r.Key), u)
		}
		return true, nil
	})
}
