package metadata

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
)

// PutMissedByScrub stores the disks of which the running scrub, or else the last, left
// some part unread.
func (tx *Tx) PutMissedByScrub(disks []disk.ID) {
	var list []byte
	for _, id := range disks {
		list = fields.AppendNumbers(list, uint64(id))
	}
	if key := fields.ConfigKey(fields.ConfigMissed); len(list) > 0 {
		tx.put(key, list)
	} else if tx.has(key) {
		tx.delete(key)
	}
}

// MissedByScrub returns what PutMissedByScrub stored. The malformed part of a record
// stands as a disk with the id 0.
func (tx *Tx) MissedByScrub() (disks []disk.ID, err error) {
	value, _, err := tx.get(fields.ConfigKey(fields.ConfigMissed))
	for r := fields.NewReader(value); r.More(); {
		disks = append(disks, disk.ID(r.Uint64()))
	}
	return disks, err
}
