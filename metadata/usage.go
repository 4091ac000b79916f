package metadata

import (
	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/fields"
)

// Usage says how much of a segment's addresses files refer to.
type Usage struct {
	// Bytes sums the lengths of the owners, so shared bytes count once for each.
	Bytes int64
	// Shared is set by MarkShared.
	Shared bool
}

// Usage returns the usage of one segment.
func (tx *Tx) Usage(s SegmentID) (Usage, error) {
	u, err := address.UsageOf(tx.raw(), s)
	return Usage{u.Referred, u.Shared}, err
}

// Usages returns the usage of every segment that some file refers to.
func (tx *Tx) Usages() (map[SegmentID]Usage, error) {
	usages := map[SegmentID]Usage{}
	err := tx.scan([]byte{fields.Usage}, nil, func(key, value []byte) (bool, error) {
		if len(key) != segmentKeyBytes {
			return false, fields.ErrMalformed
		}
		u, err := address.DecodeUsage(value)
		if u.Referred > 0 {
			usages[segmentOf(key)] = Usage{u.Referred, u.Shared}
		}
		return true, err
	})
	return usages, err
}

// MarkShared records that a range of the segment may have several owners. It
// does nothing to a segment that has none.
//
// Deprecated: msrfs counts the references to bytes before it clones them.
func (tx *Tx) MarkShared(s SegmentID) error {
	address.MarkShared(tx.raw(), s)
	return tx.raw().Err()
}
