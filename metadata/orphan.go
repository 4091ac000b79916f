package metadata

import (
	"encoding/binary"

	"github.com/msrfs/msrfs/internal/fields"
)

// SetOrphan enters an inode in the list of orphans, or takes it out. The list
// holds those that need cleaning up after a crash: inodes with no name, and
// inodes with a void.
func (tx *Tx) SetOrphan(ino Ino, orphan bool) {
	if orphan {
		tx.put(fileKey(fields.Orphan, ino), []byte{})
	} else {
		tx.delete(fileKey(fields.Orphan, ino))
	}
}

// Orphans returns up to limit orphans whose numbers are above after.
func (tx *Tx) Orphans(after Ino, limit int) ([]Ino, error) {
	var inos []Ino
	err := tx.scan([]byte{fields.Orphan, fields.LiveTree}, fileKey(fields.Orphan, after+1), func(key, _ []byte) (bool, error) {
		if len(key) != fields.FileKeyBytes {
			return false, fields.ErrMalformed
		}
		inos = append(inos, Ino(binary.BigEndian.Uint64(key[2:])))
		return len(inos) < limit, nil
	})
	return inos, err
}
