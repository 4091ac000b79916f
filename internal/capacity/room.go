// Package capacity predicts what a volume's disks can hold: with its code or another, and as
// data comes and other files go. It does no I/O, so a command can reason about a Room that the
// daemon has sent it.
package capacity

import (
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/placement"
)

// Disk is one that takes shards. Its Free leaves out what the journal needs.
type Disk struct {
	placement.Disk
	// HeldBytes are in the shards that it has now.
	HeldBytes int64
	// Filesystem is equal for directories that draw on the same free space.
	Filesystem string
}

// Room is the space of a volume at one moment.
type Room struct {
	Code  codec.Params
	Disks []Disk
	// Absent counts the disks that would take shards if they were online.
	Absent int
	// SpareBytes of each slot are kept for compaction.
	SpareBytes int64
	// StoredBytes is the data in all segments, and DeadBytes the part that compaction can free.
	StoredBytes, DeadBytes int64
	// OpenBytes is the data that still fits in the open segments.
	OpenBytes int64
}

// Clone returns a Room that can be changed by itself.
func (r Room) Clone() Room {
	r.Disks = slices.Clone(r.Disks)
	return r
}

// width is the number of shards that a new segment gets now.
func (r Room) width() int { return min(r.Code.N, len(r.Disks)) }

func (r Room) asTheyAre() []placement.Disk {
	disks := make([]placement.Disk, len(r.Disks))
	for i, d := range r.Disks {
		disks[i] = d.Disk
	}
	return disks
}

// emptied describes the disks without the volume's shards.
func (r Room) emptied() []placement.Disk {
	disks := r.asTheyAre()
	for i, d := range r.Disks {
		disks[i].Free += d.HeldBytes
	}
	return disks
}

// FreeBytes is how much more data fits.
func (r Room) FreeBytes() int64 {
	slotBytes := placement.Usable(r.asTheyAre(), r.width()) - r.SpareBytes
	return max(0, slotBytes*int64(r.Code.K)+r.OpenBytes+r.DeadBytes)
}

// UnusableBytes is the free space of the disks that no stripe can take, since too few other
// disks have room for its other shards.
func (r Room) UnusableBytes() int64 {
	disks := r.asTheyAre()
	return leftOver(disks, r.width(), placement.Usable(disks, r.width()))
}

func leftOver(disks []placement.Disk, width int, slotBytes int64) (bytes int64) {
	for _, d := range disks {
		bytes += d.Free
	}
	// An uneven division leaves a few bytes, which are not worth a word.
	if bytes -= int64(width) * slotBytes; bytes < int64(len(disks)) {
		return 0
	}
	return bytes
}

// Store accounts for data being written.
func (r *Room) Store(bytes int64) {
	r.StoredBytes += bytes
	open := min(bytes, r.OpenBytes)
	dead := min(bytes-open, r.DeadBytes)
	r.OpenBytes, r.DeadBytes, r.StoredBytes = r.OpenBytes-open, r.DeadBytes-dead, r.StoredBytes-dead
	// The data goes in several segments, each to the disks that are then the emptiest.
	const segments = 16
	shardBytes := (bytes-open-dead)/int64(r.Code.K)/segments + 1
	for range segments {
		chosen, err := placement.Choose(r.asTheyAre(), r.width(), shardBytes, nil)
		if err != nil {
			chosen, _ = placement.Choose(r.asTheyAre(), r.width(), 0, nil) // any disk has that much
		}
		for _, i := range chosen {
			d := &r.Disks[i]
			d.Free, d.HeldBytes = max(0, d.Free-shardBytes), d.HeldBytes+shardBytes
		}
	}
}

// Release accounts for other files being deleted from a filesystem.
func (r *Room) Release(filesystem string, bytes int64) {
	var sharers []*Disk
	for i := range r.Disks {
		if r.Disks[i].Filesystem == filesystem {
			sharers = append(sharers, &r.Disks[i])
		}
	}
	for _, d := range sharers {
		d.Free += Net(bytes) / int64(len(sharers))
	}
}

// Net is the length of shard that some free space takes. Checksums need a part in 512, and the
// disk's own filesystem some too.
func Net(freeBytes int64) int64 { return max(0, freeBytes-freeBytes/256) }

// FreeOn returns the room for shards of each disk on a filesystem, and whether there is one.
func (r Room) FreeOn(filesystem string) (bytes int64, ok bool) {
	i := slices.IndexFunc(r.Disks, func(d Disk) bool { return d.Filesystem == filesystem })
	if i < 0 {
		return 0, false
	}
	return r.Disks[i].Free, true
}
