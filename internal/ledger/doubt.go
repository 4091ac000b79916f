package ledger

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

// A salvage leaves a record of the highest id that a segment can have had when records
// were lost.

// InDoubt reports whether records about a segment may have been lost with a
// damaged journal. The lack of its record then proves nothing about its shards, and
// neither does the length in its record. It must not be called within a transaction.
func InDoubt(s *engine.Store, id segment.ID) bool {
	var through segment.ID
	err := s.View(func(tx *engine.Tx) error {
		value, ok, err := tx.Get(fields.ConfigKey(fields.ConfigDoubt))
		if !ok {
			return err
		}
		r := fields.NewReader(value)
		through = segment.ID(r.Uint64())
		return r.Finish("the last segment in doubt")
	})
	return err != nil || id <= through
}
