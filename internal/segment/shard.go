package segment

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"path"
	"strconv"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
)

// Dir is the directory of a disk that holds its shards.
const Dir = "shards"

const (
	headerBytes = 64
	sumBytes    = 8
	shardMagic  = "msrfsSHD"
	// shardVersion is that of the layout, which later formats keep.
	shardVersion = 1
)

// FileName is the name of the segment's shard on any disk.
func (id ID) FileName() string { return path.Join(Dir, id.String()) }

// ParseName returns the segment that a file in Dir belongs to.
func ParseName(name string) (ID, bool) {
	n, err := strconv.ParseUint(name, 16, 64)
	return ID(n), err == nil && ID(n).String() == name
}

func (in *Info) dataStart() int64 {
	return int64(headerBytes+sumBytes*in.MaxBlocks+disk.BlockBytes-1) / disk.BlockBytes * disk.BlockBytes
}

// FileBytes is the size of each shard.
func (in *Info) FileBytes() int64 {
	if len(in.Series) == 0 {
		return headerBytes
	}
	return in.dataStart() + int64(in.Blocks())*disk.BlockBytes
}

// CutOff returns the stripes that a shard of this size cannot hold in full.
func (in *Info) CutOff(fileBytes int64) Gap {
	blocks := max(0, fileBytes-in.dataStart()) / disk.BlockBytes
	if st, ok := in.StripeAt(in.dataBytes(int(blocks))); ok {
		return Gap{st.Index, in.Stripes()}
	}
	return Gap{}
}

// header names the slot and not the disk, so a shard is the same bytes wherever
// it lies. Its last field is both its checksum and the seed of the blocks'.
func (a *Array) header(in *Info, slot Slot) []byte {
	le := binary.LittleEndian
	h := append(make([]byte, 0, headerBytes), shardMagic...)
	h = le.AppendUint32(h, shardVersion)
	h = le.AppendUint32(h, 0) // feature flags
	h = append(h, a.volume[:]...)
	h = le.AppendUint64(h, uint64(in.ID))
	h = le.AppendUint32(h, uint32(slot))
	h = le.AppendUint32(h, uint32(in.MaxBlocks))
	h = le.AppendUint64(h, 0)
	return le.AppendUint64(h, xxhash.Sum64(h))
}

func (a *Array) table(in *Info, slot Slot) disk.Table {
	seed := binary.LittleEndian.Uint64(a.header(in, slot)[headerBytes-sumBytes:])
	return disk.Table{Seed: seed, SumStart: headerBytes, DataStart: in.dataStart()}
}

// isWriting reports whether a record is that of a segment which this mount had open then.
func (a *Array) isWriting(in *Info) bool {
	first := a.notebook.now().First
	return in.Open && first != 0 && in.ID >= first
}

// prepare makes sure that a shard exists and has room for its blocks.
func (a *Array) prepare(d *disk.Disk, in *Info, slot Slot, blocks int) error {
	if a.isWriting(in) {
		a.announce(d)
	}
	name := in.ID.FileName()
	if err := d.Create(name); err != nil {
		return err
	}
	if err := d.Reserve(name, in.dataStart()+int64(blocks)*disk.BlockBytes); err != nil {
		return err
	}
	return d.WriteAt(name, a.header(in, slot), 0)
}

// Vanished reports whether a disk has no shard of a segment at all.
func Vanished(d *disk.Disk, id ID) bool {
	_, err := d.ReadAt(id.FileName(), make([]byte, 1), 0)
	return errors.Is(err, fs.ErrNotExist)
}

// MatchesSlot reports whether a directory has the shard of a slot, going by its header.
func (a *Array) MatchesSlot(d *disk.Disk, in *Info, slot Slot) bool {
	got := make([]byte, headerBytes)
	_, err := d.ReadAt(in.ID.FileName(), got, 0)
	return err == nil && bytes.Equal(got, a.header(in, slot))
}

// HasHeader reports whether a disk's file of a segment starts with a sound header, of
// whatever slot or shape.
func (a *Array) HasHeader(d *disk.Disk, id ID) (bool, error) {
	if a.inventory.gaveUpOn(d, id) {
		return false, syscall.EIO
	}
	h := make([]byte, headerBytes)
	_, err := d.ReadAt(id.FileName(), h, 0)
	return isHeader(h), err
}

// hasOtherCapacity reports whether a sound header puts a shard's blocks elsewhere than the
// record does.
func hasOtherCapacity(d *disk.Disk, in *Info) bool {
	const capacityAt = 44
	h := make([]byte, headerBytes)
	_, _ = d.ReadAt(in.ID.FileName(), h, 0) // one that cannot be read is not sound
	return isHeader(h) && binary.LittleEndian.Uint32(h[capacityAt:]) != uint32(in.MaxBlocks)
}

func isHeader(h []byte) bool {
	const sumAt = headerBytes - sumBytes
	return binary.LittleEndian.Uint64(h[sumAt:]) == xxhash.Sum64(h[:sumAt])
}

// EndsBeforeBlocks reports whether a shard of this size ends before its blocks could begin.
func EndsBeforeBlocks(fileBytes int64) bool { return fileBytes < 2*disk.BlockBytes }
