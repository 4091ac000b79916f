// Package scatter knows which files may lie in too many places to be read at a drive's rate.
//
// It watches the files that are being written. One whose writes keep breaking off, in the file
// or in the log, gets a mark: an empty record that outlasts the mount. Background work looks at
// a marked file once it has been left alone, and then takes the mark away.
package scatter

import (
	"encoding/binary"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// nearBytes take a drive less time to pass over than a seek does.
const nearBytes = 1 << 20

// Follows reports whether a drive reaches one place from the end of another with no seek.
func Follows(next, last address.Place) bool {
	gap := next.Offset - last.End()
	return next.Segment == last.Segment && gap >= 0 && gap <= nearBytes
}

func markKey(file uint64) []byte { return fields.ConfigKey(fields.ConfigScattered, file) }

// Mark gives a file its mark, unless it has one.
func Mark(tx *engine.Tx, file uint64) {
	if !tx.Has(markKey(file)) {
		tx.Put(markKey(file), []byte{})
	}
}

// Unmark takes a file's mark away, if it has one.
func Unmark(tx *engine.Tx, file uint64) {
	if tx.Has(markKey(file)) {
		tx.Delete(markKey(file))
	}
}

// EachMarked calls fn, in order and until it returns false, with each marked file from one on.
func EachMarked(tx *engine.Tx, from uint64, fn func(file uint64) (more bool)) error {
	prefix := fields.ConfigKey(fields.ConfigScattered)
	return tx.Scan(prefix, markKey(from), func(key, _ []byte) (bool, error) {
		return len(key) != len(prefix)+8 || fn(binary.BigEndian.Uint64(key[len(prefix):])), nil
	})
}
