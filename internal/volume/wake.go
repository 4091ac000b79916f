package volume

import (
	"cmp"
	"errors"
	"time"

	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/pool/members"
)

// patience is how long a silent disk is waited for. A caller that drives the volume by
// hand is not kept waiting unless it asks to be.
func (o Options) patience() time.Duration {
	if o.Manual && !o.ReadOnly {
		return o.Patience
	}
	return cmp.Or(o.Patience, members.DefaultPatience)
}

// openAwake is openStore, again and again while too few disks have answered and more wake.
func (v *Volume) openAwake(found *discover.Found) error {
	for {
		if err := v.unlock(found); err != nil {
			return err
		}
		if err := v.migrateEarly(found); err != nil {
			return err
		}
		err := v.openStore(found)
		woke, wakeErr := found.Wake(v.store)
		if !woke {
			if err == nil {
				err = v.migrate(found)
			}
			return err
		}
		if err == nil {
			wakeErr = errors.Join(wakeErr, v.store.Close())
		}
		if v.store, v.parting = nil, (parting{}); wakeErr != nil {
			return wakeErr
		}
	}
}
