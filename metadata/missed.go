package metadata

import "github.com/msrfs/msrfs/internal/disk"

const configMissed = 'm'

// PutMissedByScrub stores the disks of which the running scrub, or else the last, left
// some part unread.
func (tx *Tx) PutMissedByScrub(disks []disk.ID) {
	var list []byte
	for _, id := range disks {
		list = appendNumbers(list, uint64(id))
	}
	if key := []byte{kindConfig, configMissed}; len(list) > 0 {
		tx.put(key, list)
	} else if tx.has(key) {
		tx.delete(key)
	}
}

// MissedByScrub returns what PutMissedByScrub stored. The malformed part of a record
// stands as a disk with the id 0.
func (tx *Tx) MissedByScrub() (disks []disk.ID, err error) {
	value, _, err := tx.get([]byte{kindConfig, configMissed})
	for r := (fieldReader{rest: value}); len(r.rest) > 0; {
		disks = append(disks, disk.ID(r.uint64()))
	}
	return disks, err
}
