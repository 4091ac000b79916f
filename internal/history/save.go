package history

import (
	"bytes"
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

var errPast = fmt.Errorf("a snapshot cannot be changed: %w", syscall.EROFS)

// Set is the transaction's Put for any record, and keeps the old value if a snapshot needs it.
func Set(tx *engine.Tx, key, value []byte) {
	if n := keeperOf(tx, key); n != 0 {
		if old, ok, _ := tx.Get(key); ok && bytes.Equal(old, value) {
			return
		}
		save(tx, key, n)
	}
	tx.Put(key, value)
}

// Unset is Set for the transaction's Delete.
func Unset(tx *engine.Tx, key []byte) {
	if n := keeperOf(tx, key); n != 0 && tx.Has(key) {
		save(tx, key, n)
	}
	tx.Delete(key)
}

// Save keeps the old value of a record that is about to change. It is for one that holds an
// extent, whose bytes must get their new reference before they lose the old one.
func Save(tx *engine.Tx, key []byte) {
	if n := keeperOf(tx, key); n != 0 {
		save(tx, key, n)
	}
}

// Keeps reports whether some snapshot holds a live inode. A failure spoils the transaction.
func Keeps(tx *engine.Tx, ino uint64) bool {
	latest, _ := latestOf(tx)
	return latest.number != 0 && ino <= latest.highest
}

// keeperOf returns the snapshot for which a record's old value is saved, or zero.
func keeperOf(tx *engine.Tx, key []byte) Number {
	ino, kept := fileOf(key)
	if !kept {
		return 0
	}
	if fields.IsPast(ino) {
		tx.Fail(errPast)
		return 0
	}
	if latest, _ := latestOf(tx); ino <= latest.highest { // a failure spoils the transaction
		return latest.number
	}
	return 0
}

func save(tx *engine.Tx, key []byte, n Number) {
	if isSaved(tx, key, n) {
		return
	}
	value, existed, _ := tx.Get(key) // a failure spoils the transaction
	old := encodeOld(value, existed)
	tx.Put(oldKey(key, n), old)
	tx.Put(listKey(n, key), []byte{})
	tx.NoteKept()
	if ref := referenceOf(key, n, old); ref.Address.Length > 0 {
		// With runs that are malformed the reference alone keeps the bytes, and an audit
		// counts afresh. They must not keep a file from being deleted.
		_ = address.Share(tx, ref.Address, ref.Address)
		change := address.NewChange(tx)
		change.Add(ref)
		_ = change.Apply()
	}
}

// isSaved reports whether a key has an old value at or after a snapshot.
func isSaved(tx *engine.Tx, key []byte, n Number) bool {
	if latest, _ := latestOf(tx); n == latest.lastGiven { // a failure spoils the transaction
		return tx.Has(oldKey(key, n))
	}
	_, _, saved := firstOld(tx, key, n)
	return saved
}

// firstOld returns a key's first old value at or after a snapshot. A failure spoils the transaction.
func firstOld(tx *engine.Tx, key []byte, from Number) (old []byte, n Number, found bool) {
	_ = tx.ScanRange(oldKey(key, from), pastOld(key), func(k, value []byte) (bool, error) {
		var saved []byte
		saved, n, found = splitOldKey(k)
		old, found = value, found && len(saved) == len(key)
		return !found, nil
	})
	return old, n, found
}
