package engine

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

// WrittenBytes is at least what the transaction's changes so far take in the journal.
func (tx *Tx) WrittenBytes() int64 { return int64(tx.store.overlay.WrittenBytes()) }

// GrowthBytes is what the transaction's changes so far add to the size of the
// metadata. It is negative if they take away.
func (tx *Tx) GrowthBytes() (int64, error) {
	n, err := tx.store.overlay.GrowthBytes(func(key []byte) (journal.Change, error) {
		value, ok, err := tx.tree().Get(key)
		return journal.Change{Key: key, Value: value, Deleted: !ok}, err
	})
	return int64(n), tx.checked(err)
}

// Shortfall returns what each attached disk has yet to set aside before the journal
// can take this many more bytes of changes, and go on turning after that.
func (s *Store) Shortfall(aheadBytes int64) map[disk.ID]int64 {
	if s.journal == nil {
		return nil
	}
	return s.journal.Shortfall(s.liveBytes(), aheadBytes)
}

// Cover sets aside the Shortfall of some disks, as far as they allow.
func (s *Store) Cover(disks []disk.ID, aheadBytes int64) {
	if s.journal != nil {
		s.journal.Cover(disks, s.liveBytes(), aheadBytes)
	}
}

// Tighten writes new checkpoints for as long as that gives much room back to the disks,
// and calls first before each. Unless loggedBytes is zero it goes after small gains too,
// with a checkpoint if that much was logged since the last.
func (s *Store) Tighten(loggedBytes int64, first func() error) error {
	if s.journal == nil {
		return nil
	}
	// Only the index knows what the latest deletions took away.
	if err := s.flushIndex(); err != nil {
		return err
	}
	// The first checkpoint shows what is needed, and then each file has its turn.
	turns := 0
	for ; turns < 4 && s.journal.Loose(s.liveBytes(), loggedBytes); turns++ {
		if err := first(); err != nil {
			return err
		}
		if err := s.renew(); err != nil {
			return err
		}
	}
	if loggedBytes > 0 || turns > 0 {
		s.journal.Unreserve(s.liveBytes())
	}
	return nil
}

// Cramped reports whether the journal lacks room that would make its checkpoints rarer.
// It takes no lock.
func (s *Store) Cramped() bool { return s.journal != nil && s.journal.Cramped() }

// Widen sets aside that room, as far as some disks allow.
func (s *Store) Widen(disks []disk.ID) {
	if s.journal != nil {
		s.journal.Widen(disks)
	}
}

// NoteKept says that the transaction keeps a copy of something that it removes, and so may
// take room where it would otherwise give some back.
func (tx *Tx) NoteKept() { tx.kept = true }

// Kept reports whether NoteKept was called.
func (tx *Tx) Kept() bool { return tx.kept }
