package engine

import "github.com/msrfs/msrfs/internal/disk"

// Consult lets other disks catch up from the journal of one that takes no writes, until
// Detach.
func (s *Store) Consult(d *disk.Disk) {
	if s.journal != nil {
		s.journal.Consult(d)
	}
}

// LacksJournal returns why a disk does not count as a copy of a read-only store, or nil.
func (s *Store) LacksJournal(id disk.ID) error {
	if s.journal == nil {
		return nil
	}
	return s.journal.Lacks(id)
}
