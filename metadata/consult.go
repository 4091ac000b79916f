package metadata

import "github.com/msrfs/msrfs/internal/disk"

// Consult lets other disks catch up from the journal of one that takes no writes, until
// Detach.
func (s *Store) Consult(d *disk.Disk) {
	if s.journal != nil {
		s.journal.Consult(d)
	}
}
