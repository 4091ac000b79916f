package ledger

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// DealAll records that segments with the layout of format 1 are to be written again.
func DealAll(tx *engine.Tx) { tx.Put(fields.ConfigKey(fields.ConfigDeal), []byte{}) }

// MustDeal reports whether DealAll was called.
func MustDeal(s *engine.Store) (must bool, err error) {
	err = s.View(func(tx *engine.Tx) error {
		must = tx.Has(fields.ConfigKey(fields.ConfigDeal))
		return tx.Err()
	})
	return must, err
}
