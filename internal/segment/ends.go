package segment

import (
	"errors"
	"io/fs"
	"slices"
	"sort"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

// A listing knows a shard only by its size. A short one must therefore never grow before
// its record has the gap: with holes in it and its full size, it would pass for whole.

// reaches reports whether a disk's file of a segment has at least this many bytes.
func reaches(d *disk.Disk, id ID, fileBytes int64) (bool, error) {
	n, err := d.ReadAt(id.FileName(), make([]byte, 1), fileBytes-1)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case errors.Is(err, syscall.EIO) && d.Err() == nil:
		return true, nil // only a sector that exists can be bad
	}
	return n == 1, err
}

// Lacks returns the stripes that a disk's file of a segment is too short to hold.
func (a *Array) Lacks(d *disk.Disk, in *Info) (Gap, error) {
	if whole, err := reaches(d, in.ID, in.FileBytes()); whole || err != nil {
		return Gap{}, err
	}
	var failure error
	stripes := slices.Collect(in.All())
	first := sort.Search(len(stripes), func(i int) bool {
		held, err := reaches(d, in.ID, in.dataStart()+int64(stripes[i].FirstBlock+stripes[i].ChunkBlocks)*disk.BlockBytes)
		failure = errors.Join(failure, err)
		return !held
	})
	if first == len(stripes) || failure != nil {
		return Gap{}, failure
	}
	return Gap{first, len(stripes)}, nil
}

// Overlong reports whether a disk's file may go on past the segment's recorded end.
func (a *Array) Overlong(d *disk.Disk, in *Info) bool {
	longer, err := reaches(d, in.ID, in.FileBytes()+1)
	return longer || err != nil
}

// Trim gives back what was reserved past the end of a shard that this process wrote, and
// whose last commit is durable. It leaves a short one as it is.
func (a *Array) Trim(d *disk.Disk, in *Info) error {
	whole, err := reaches(d, in.ID, in.FileBytes())
	if !whole {
		return err
	}
	permit, err := gate.Ask("the end of shard "+in.ID.String(),
		gate.Record.Says("the segment is closed", !in.Open),
		gate.Medium.Says("the shard holds all its stripes", whole))
	if err != nil {
		return err
	}
	return permit.Truncate(d, in.ID.FileName(), in.FileBytes())
}
