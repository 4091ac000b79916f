package segment

import (
	"bytes"
	"errors"
	"fmt"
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

// endOf is the size of a shard that ends with a stripe.
func (in *Info) endOf(st Stripe) int64 {
	return in.dataStart() + int64(st.FirstBlock+st.ChunkBlocks)*disk.BlockBytes
}

// Lacks returns the stripes that a disk's file of a segment is too short to hold.
func (a *Array) Lacks(d *disk.Disk, in *Info) (Gap, error) {
	if whole, err := reaches(d, in.ID, in.FileBytes()); whole || err != nil {
		return Gap{}, err
	}
	var failure error
	stripes := slices.Collect(in.All())
	first := sort.Search(len(stripes), func(i int) bool {
		held, err := reaches(d, in.ID, in.endOf(stripes[i]))
		failure = errors.Join(failure, err)
		return !held
	})
	if first == len(stripes) || failure != nil {
		return Gap{}, failure
	}
	return Gap{first, len(stripes)}, nil
}

// Overlong reports whether a disk's file may go on past the segment's recorded end, and
// if so has the disk swept, which judges those bytes.
func (a *Array) Overlong(d *disk.Disk, in *Info) bool {
	longer, err := reaches(d, in.ID, in.FileBytes()+1)
	if longer || err != nil {
		a.suspect(Suspicion{Segment: in.ID, Vanished: d.ID()})
	}
	return longer || err != nil
}

// checkLength reports whether a slot's shard holds all its stripes. If it lacks more than
// its record says, the disk is swept.
func (a *Array) checkLength(d *disk.Disk, in *Info, slot Slot) (whole bool, err error) {
	lacks, err := a.Lacks(d, in)
	if known := in.Missed(slot); known.Union(lacks) != known {
		a.inventory.edit(d, func(s *stock) { s.lacks[in.ID] = lacks })
		a.suspect(Suspicion{Segment: in.ID, Vanished: d.ID()})
	}
	return lacks.Empty() && err == nil, err
}

// MayCut asks for leave to cut a shard to its recorded length. The caller sees to it that
// no absent disk can hold a later record of the segment.
func (a *Array) MayCut(d *disk.Disk, in *Info, slot Slot) (gate.Permit, error) {
	what := fmt.Sprintf("the end of shard %v on %s", in.ID, d.Path())
	// Such a record may be out of date by the time of the cut.
	if a.isWriting(in) {
		return gate.Permit{}, fmt.Errorf("%s is still being written: %w", what, gate.ErrRefused)
	}
	longer, err := reaches(d, in.ID, in.FileBytes()+1)
	if err != nil {
		return gate.Permit{}, err
	}
	if longer {
		// The record itself may be what is wrong, and then its idea of the end is too.
		owners := gate.Owners.Says("the record accounts for all that files refer to", a.notebook.past.Accounts(in))
		shape := gate.Medium.Says("its header agrees with the record", !hasOtherCapacity(d, in))
		if _, err := gate.Ask(what, owners, shape); err != nil {
			return gate.Permit{}, err
		}
		var others []*disk.Disk
		for _, shard := range in.Shards {
			if other := a.online(shard.Disk); other != nil {
				others = append(others, other)
			}
		}
		origins, err := a.Origins(d, others)
		if err != nil {
			return gate.Permit{}, err
		}
		origin := origins.Of(in.ID)
		if permit, err := gate.Ask(what,
			gate.Record.Says("the records hold every commit of the mount that wrote it", !origin.Outrun),
			gate.Medium.Says("the disk has a note of that mount", origin.Noted)); err == nil {
			return permit, nil
		}
		if longer, err = a.anyBlockPasses(d, in, slot, disk.Run{First: in.Blocks(), Count: in.MaxBlocks - in.Blocks()}); err != nil {
			return gate.Permit{}, err
		}
	}
	return gate.Ask(what,
		gate.Record.Says("the record is sound", in.Check() == nil),
		gate.Medium.Says("it holds no block, or only what a crash left", !longer))
}

// Tidy puts right the parts of a shard that hold no stripe: the header, the unused
// checksums and whatever a crash left past the end. It returns the bytes it rewrote. A
// short shard is left for the sweep, and so is an end that no crash explains.
func (a *Array) Tidy(d *disk.Disk, in *Info, slot Slot) (int64, error) {
	if whole, err := a.checkLength(d, in, slot); !whole {
		return 0, err
	}
	rewritten, err := a.mendHeader(d, in, slot)
	if err != nil {
		return 0, err
	}
	cleared, err := a.cutIfProven(d, in, slot)
	return rewritten + cleared, err
}

func (a *Array) cutIfProven(d *disk.Disk, in *Info, slot Slot) (cleared int64, err error) {
	if !a.notebook.past.Agreed() {
		if longer, err := reaches(d, in.ID, in.FileBytes()+1); longer || err != nil {
			return 0, err
		}
	}
	permit, err := a.MayCut(d, in, slot)
	if errors.Is(err, gate.ErrRefused) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return a.Cut(d, in, permit)
}

func (a *Array) mendHeader(d *disk.Disk, in *Info, slot Slot) (int64, error) {
	name, got, want := in.ID.FileName(), make([]byte, headerBytes), a.header(in, slot)
	// A sector that cannot be read is mended by writing it.
	if _, err := d.ReadAt(name, got, 0); err != nil && (!errors.Is(err, syscall.EIO) || d.Err() != nil) {
		return 0, err
	} else if err == nil && bytes.Equal(got, want) {
		return 0, nil
	}
	ours := !isHeader(got)
	if !ours {
		ours, _ = a.anyBlockPasses(d, in, slot, disk.Run{Count: in.Blocks()})
	}
	permit, err := gate.Ask(fmt.Sprintf("the header of shard %v on %s", in.ID, d.Path()),
		gate.Record.Says("the slot belongs on this disk", in.Shards[slot].Disk == d.ID()),
		gate.Medium.Says("it is damaged, or heads this slot's blocks", ours || in.Blocks() == 0))
	if err != nil {
		return 0, nil //nolint:nilerr // it is another slot's shard until healing has replaced its blocks
	}
	if err := permit.Overwrite(d, name, want, 0); err != nil {
		return 0, err
	}
	return headerBytes, d.Sync(name)
}

// Cut ends a shard where its record does, and returns the bytes of checksums that it cleared.
func (a *Array) Cut(d *disk.Disk, in *Info, permit gate.Permit) (int64, error) {
	if whole, err := reaches(d, in.ID, in.FileBytes()); !whole {
		return 0, err
	}
	name, unused := in.ID.FileName(), int64(headerBytes+sumBytes*in.Blocks())
	blank := make([]byte, min(in.dataStart(), in.FileBytes())-unused)
	sums := make([]byte, len(blank))
	_, err := d.ReadAt(name, sums, unused)
	if err != nil && (!errors.Is(err, syscall.EIO) || d.Err() != nil) {
		return 0, err
	}
	if err == nil && bytes.Equal(sums, blank) {
		return 0, permit.Truncate(d, name, in.FileBytes())
	}
	if err := errors.Join(permit.Overwrite(d, name, blank, unused), permit.Truncate(d, name, in.FileBytes())); err != nil {
		return 0, err
	}
	return int64(len(blank)), d.Sync(name)
}

// Trim gives back what was reserved past the end of a shard that this process wrote, and
// whose last commit is durable. It leaves a short one as it is.
func (a *Array) Trim(d *disk.Disk, in *Info) error {
	slot, holds := in.SlotOn(d.ID())
	if !holds {
		return nil
	}
	whole, err := a.checkLength(d, in, slot)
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
