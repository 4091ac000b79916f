package repair

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// putMissed stores the disks of which the running scrub, or else the last, left
// some part unread.
func putMissed(tx *engine.Tx, disks []disk.ID) {
	var list []byte
	for _, id := range disks {
		list = fields.AppendNumbers(list, uint64(id))
	}
	if key := fields.ConfigKey(fields.ConfigMissed); len(list) > 0 {
		tx.Put(key, list)
	} else if tx.Has(key) {
		tx.Delete(key)
	}
}

// readMissed returns what putMissed stored. The malformed part of a record
// stands as a disk with the id 0.
func readMissed(tx *engine.Tx) (disks []disk.ID, err error) {
	value, _, err := tx.Get(fields.ConfigKey(fields.ConfigMissed))
	for r := fields.NewReader(value); r.More(); {
		disks = append(disks, disk.ID(r.Uint64()))
	}
	return disks, err
}
