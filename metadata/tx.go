package metadata

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
)

// Tx reads and changes records, within the function that it was passed to.
type Tx engine.Tx

// View calls fn with the records as they stand. Like Update and Freeze, it may stop fn
// at any read and call it again, once the index has loaded a page or been rebuilt. So fn
// must be safe to repeat, must release its locks with defer, and must not call any of
// the three.
func (s *Store) View(fn func(*Tx) error) error { return s.raw().View(onBytes(fn)) }

// Update calls fn alone, and keeps all of its changes or, if it fails, none.
func (s *Store) Update(fn func(*Tx) error) error { return s.raw().Update(onBytes(fn)) }

// Freeze is an Update, at the end of which all changes so far join the batch
// that the next Commit writes.
func (s *Store) Freeze(fn func(*Tx) error) error { return s.raw().Freeze(onBytes(fn)) }

func onBytes(fn func(*Tx) error) func(*engine.Tx) error {
	return func(tx *engine.Tx) error { return fn((*Tx)(tx)) }
}

// raw is the same transaction, on bytes.
func (tx *Tx) raw() *engine.Tx { return (*engine.Tx)(tx) }

// These five are the way to the records of files. They read snapshots, and keep old values for them.

func (tx *Tx) get(key []byte) (value []byte, ok bool, err error) { return history.Read(tx.raw(), key) }

func (tx *Tx) has(key []byte) bool {
	_, ok, _ := tx.get(key) // a failure of the index spoils the transaction
	return ok
}

func (tx *Tx) put(key, value []byte) { history.Set(tx.raw(), key, value) }
func (tx *Tx) delete(key []byte)     { history.Unset(tx.raw(), key) }

func (tx *Tx) scan(prefix, from []byte, fn engine.Visit) error {
	return history.Scan(tx.raw(), prefix, from, fn)
}

func (tx *Tx) page(prefix, after []byte) ([]engine.Record, error) {
	return tx.raw().Page(prefix, after)
}

func fileKey(kind byte, ino Ino) []byte { return fields.FileKey(kind, uint64(ino)) }

// beside returns an inode that a record of ino names, in the same snapshot if ino is in one.
func (ino Ino) beside(named Ino) Ino { return Ino(fields.Beside(uint64(ino), uint64(named))) }
