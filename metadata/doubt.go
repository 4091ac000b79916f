package metadata

import "github.com/msrfs/msrfs/internal/fields"

// A salvage leaves a record of the highest id that a segment can have had when records
// were lost.

// InDoubt reports whether records about a segment may have been lost with a
// damaged journal. The lack of its record then proves nothing about its shards, and
// neither does the length in its record. It must not be called within a transaction.
func (s *Store) InDoubt(id SegmentID) bool {
	var through SegmentID
	err := s.View(func(tx *Tx) error {
		value, ok, err := tx.get(fields.ConfigKey(fields.ConfigDoubt))
		if !ok {
			return err
		}
		r := fields.NewReader(value)
		through = SegmentID(r.Uint64())
		return r.Finish("the last segment in doubt")
	})
	return err != nil || id <= through
}
