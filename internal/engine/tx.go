package engine

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// MaxKeyBytes and MaxValueBytes bound a record.
	MaxKeyBytes   = 1 << 10
	MaxValueBytes = 512 << 10
)

// Tx reads and changes records, within the function that it was passed to.
type Tx struct {
	store    *Store
	writable bool
	// failed spoils the transaction even if the caller overlooks it.
	failed error
	// stops counts the earlier runs, and stopped is set when this one is cut short too.
	stops   int
	stopped *stop
	// recalled is the last record that Recall has read, until that changes.
	recalled *journal.Change
	kept     bool
}

func (tx *Tx) fail(err error) error {
	if tx.failed == nil {
		tx.failed = err
	}
	return err
}

// Fail spoils the transaction.
func (tx *Tx) Fail(err error) { _ = tx.fail(err) }

// Err returns the failure that has spoiled the transaction, if any.
func (tx *Tx) Err() error { return tx.failed }

// Get returns a value, which is read-only.
func (tx *Tx) Get(key []byte) (value []byte, ok bool, err error) {
	if c, changed := tx.store.overlay.Get(key); changed {
		return c.Value, !c.Deleted, nil
	}
	value, ok, err = tx.tree().Get(key)
	return value, ok, tx.checked(err)
}

// Recall is Get for a record that a transaction reads again and again. It keeps key.
func (tx *Tx) Recall(key []byte) (value []byte, ok bool, err error) {
	if c := tx.recalled; c != nil && bytes.Equal(c.Key, key) {
		return c.Value, !c.Deleted, nil
	}
	if value, ok, err = tx.Get(key); err == nil {
		tx.recalled = &journal.Change{Key: key, Value: value, Deleted: !ok}
	}
	return value, ok, err
}

// Has reports whether a record exists. A failure spoils the transaction.
func (tx *Tx) Has(key []byte) bool {
	_, ok, _ := tx.Get(key)
	return ok
}

// Put keeps key and value, so the caller must not change them afterwards.
func (tx *Tx) Put(key, value []byte) { tx.change(journal.Change{Key: key, Value: value}) }

// Delete keeps key.
func (tx *Tx) Delete(key []byte) { tx.change(journal.Change{Key: key, Deleted: true}) }

func (tx *Tx) change(c journal.Change) {
	switch {
	case !tx.writable:
		_ = tx.fail(errors.New("a view tried to change a record"))
	case len(c.Key) > MaxKeyBytes || len(c.Value) > MaxValueBytes:
		_ = tx.fail(fmt.Errorf("a record with a key of %d bytes and a value of %d is too large", len(c.Key), len(c.Value)))
	default:
		if tx.recalled != nil && bytes.Equal(c.Key, tx.recalled.Key) {
			tx.recalled = nil
		}
		tx.store.overlay.Set(c)
	}
}
