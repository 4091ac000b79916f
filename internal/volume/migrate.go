package volume

import (
	"errors"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool/discover"
)

// migrate raises the labels of a volume of format 1. It runs once the store is open, which
// writes nothing to the disks, so a mount that is refused leaves the format as it was.
func (v *Volume) migrate(found *discover.Found) error {
	store := v.store
	if len((*engine.Store)(store).OtherSides()) > 0 {
		store = nil // their journals are about to be emptied, be they members or not
	}
	if err := found.Migrate(store); err != nil {
		return errors.Join(err, v.store.Close())
	}
	return nil
}

// migrateEarly is migrate for a salvage, which writes as it opens the store. A disk that
// fails its write here may still hold what the salvage would otherwise give up.
func (v *Volume) migrateEarly(found *discover.Found) error {
	if !v.options.Salvage {
		return nil
	}
	return errors.Join(found.Migrate(nil), found.Reopen())
}
