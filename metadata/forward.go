package metadata

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// Seal has the next Commit write a record even with an empty batch, unless the journal
// has one from this Store already.
func (s *Store) Seal() { s.raw().Seal() }

// Insist has the next Commit count as a change of files, so that this side yields to none.
func (s *Store) Insist() { s.raw().Insist() }

// MayHaveRival reports whether disks that are away could form a side that writes, and
// that this side would have to yield to, having changed no file since they left.
func (s *Store) MayHaveRival() bool { return s.raw().MayHaveRival() }

// OtherSides returns those known to have changes of files that this Store lacks.
func (s *Store) OtherSides() []journal.Side { return s.raw().OtherSides() }

// GiveUpOtherSides empties the journals of the disks that lost to Options.Keep, so that
// they can be attached. It comes before any Attach, and does nothing if read-only.
func (s *Store) GiveUpOtherSides() error { return s.raw().GiveUpOtherSides() }

// Consult lets other disks catch up from the journal of one that takes no writes, until
// Detach.
func (s *Store) Consult(d *disk.Disk) { s.raw().Consult(d) }

// LacksJournal returns why a disk does not count as a copy of a read-only store, or nil.
func (s *Store) LacksJournal(id disk.ID) error { return s.raw().LacksJournal(id) }

// Findings says what is wrong with the journal and the state directory.
func (s *Store) Findings() (findings []report.Finding) { return s.raw().Findings() }

// Shortfall returns what each attached disk has yet to set aside before the journal
// can take this many more bytes of changes, and go on turning after that.
func (s *Store) Shortfall(aheadBytes int64) map[disk.ID]int64 { return s.raw().Shortfall(aheadBytes) }

// Cover sets aside the Shortfall of some disks, as far as they allow.
func (s *Store) Cover(disks []disk.ID, aheadBytes int64) { s.raw().Cover(disks, aheadBytes) }

// Tighten writes new checkpoints for as long as that gives much room back to the disks,
// and calls first before each. Unless loggedBytes is zero it goes after small gains too,
// with a checkpoint if that much was logged since the last.
func (s *Store) Tighten(loggedBytes int64, first func() error) error {
	return s.raw().Tighten(loggedBytes, first)
}

// WrittenBytes is at least what the transaction's changes so far take in the journal.
func (tx *Tx) WrittenBytes() int64 { return tx.raw().WrittenBytes() }

// GrowthBytes is what the transaction's changes so far add to the size of the
// metadata. It is negative if they take away.
func (tx *Tx) GrowthBytes() (int64, error) { return tx.raw().GrowthBytes() }
