package gate

import "github.com/msrfs/msrfs/internal/disk"

// DropBallast gives up the space that a disk's ballast holds. It needs no permit: that
// file never has any bytes, only room for them.
func DropBallast(d *disk.Disk) error { return d.Truncate(disk.BallastFile, 0) }
