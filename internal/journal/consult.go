package journal

import "github.com/msrfs/msrfs/internal/disk"

// Consult lets other disks catch up from d, which is never written to, until Detach.
func (j *Journal) Consult(d *disk.Disk) { j.enlist(d) }
