// Package numbering owns the records by which inodes get their numbers: the counter,
// and the generations that tell apart files which have had the same number.
package numbering

import (
	"math"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

const rootIno = 1

// Next counts one more inode and returns its number, which is no less than atLeast.
func Next(tx *engine.Tx, atLeast uint64) (uint64, error) {
	last, count, err := Counters(tx)
	if err != nil {
		return 0, err
	}
	ino := max(last+1, atLeast)
	tx.Put([]byte{fields.Counter}, fields.AppendNumbers(nil, ino, count+1))
	return ino, nil
}

// Counters returns the last number given out, and how many inodes exist. It takes a
// malformed record for a missing one, which Unused makes up for.
func Counters(tx *engine.Tx) (last, count uint64, err error) {
	value, ok, err := tx.Get([]byte{fields.Counter})
	if !ok || err != nil {
		return 0, 0, err
	}
	r := fields.NewReader(value)
	last, count = r.UpTo(math.MaxInt64), r.Uint64()
	if sound := r.Finish("the count of inodes") == nil; !sound {
		last, count = 0, 0
	}
	return last, count, nil
}

// CountDeleted counts one inode less.
func CountDeleted(tx *engine.Tx) error {
	last, count, err := Counters(tx)
	if err == nil {
		tx.Put([]byte{fields.Counter}, fields.AppendNumbers(nil, last, max(count, 1)-1))
	}
	return err
}

// Adopt counts one more inode, whose number was given out earlier or elsewhere.
func Adopt(tx *engine.Tx, ino uint64) error {
	last, count, err := Counters(tx)
	if err == nil {
		tx.Put([]byte{fields.Counter}, fields.AppendNumbers(nil, max(last, ino), count+1))
	}
	return err
}
