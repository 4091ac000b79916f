package segment

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
)

// A shard's checksums are seeded with its volume, segment and slot, and with no disk. A
// stripe only ever has one content. So a block that passes its checksum is right
// wherever it lies: on a disk that is faulted, that was replaced long ago or that took
// part in another history, or in the half-written target of a move.

// Copy is a shard that lies elsewhere than on its slot's online disk.
type Copy struct {
	Disk *disk.Disk
	Slot Slot
	// Gap is the stripes that it is known to lack.
	Gap Gap
}

// Fallbacks are the ways to disks that are not online.
type Fallbacks struct {
	// AtHand lists those that are open for reading.
	AtHand func() []*disk.Disk
	// Borrow adds those that have to be opened first.
	Borrow func() []*disk.Disk
	// Await waits for disks that are slow to wake, until enough is true.
	Await func(enough func() bool) bool
}

func noFallbacks() Fallbacks {
	return Fallbacks{
		AtHand: func() []*disk.Disk { return nil },
		Borrow: func() []*disk.Disk { return nil },
		Await:  func(func() bool) bool { return false },
	}
}

// UseFallbacks is called once, before the Array is shared.
func (a *Array) UseFallbacks(f Fallbacks) { a.fallbacks = f }

// Copies returns the copies of a segment's shards on the disks at hand. The first call
// for each reads its head.
func (a *Array) Copies(in *Info) []Copy {
	return a.copiesOn(in, a.withMisplaced(in, a.fallbacks.AtHand()))
}

// Misplaced returns the copies on online disks that CopyOn has made out. It does no I/O.
func (a *Array) Misplaced(in *Info) (copies []Copy) {
	disks := a.withMisplaced(in, nil)
	a.inventory.mu.RLock()
	defer a.inventory.mu.RUnlock()
	for _, d := range disks {
		if s := a.inventory.stocks[d]; s != nil && s.copies[in.ID] != nil {
			copies = append(copies, *s.copies[in.ID])
		}
	}
	return copies
}

// withMisplaced adds to disks the online ones that have a file of a segment and no slot in it.
func (a *Array) withMisplaced(in *Info, disks []*disk.Disk) []*disk.Disk {
	a.inventory.mu.RLock()
	defer a.inventory.mu.RUnlock()
	var misplaced []*disk.Disk
	for d, s := range a.inventory.stocks {
		if _, has := s.extras[in.ID]; has && a.online(d.ID()) == d {
			if _, holds := in.SlotOn(d.ID()); !holds {
				misplaced = append(misplaced, d)
			}
		}
	}
	slices.SortFunc(misplaced, func(x, y *disk.Disk) int { return strings.Compare(x.Path(), y.Path()) })
	return append(misplaced, disks...)
}

func (a *Array) copiesOn(in *Info, disks []*disk.Disk) (copies []Copy) {
	for _, d := range disks {
		if c := a.CopyOn(d, in); c != nil {
			copies = append(copies, *c)
		}
	}
	return copies
}

// CopyOn returns the copy that a disk has of one of a segment's shards, or nil.
func (a *Array) CopyOn(d *disk.Disk, in *Info) *Copy {
	a.inventory.mu.RLock()
	var s stock
	if known := a.inventory.stocks[d]; known != nil {
		s = *known
	}
	c, identified := s.copies[in.ID]
	size, has := s.extras[in.ID]
	a.inventory.mu.RUnlock()
	slot, holds := in.SlotOn(d.ID())
	switch {
	case identified:
		return c
	case s.extras != nil && !has:
		return nil
	case has && holds:
		return &Copy{d, slot, in.Missed(slot).Union(in.CutOff(size))}
	}
	c, err := a.identify(d, in)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		a.inventory.edit(d, func(s *stock) { s.copies[in.ID] = c })
	}
	return c
}

// identify finds which slot a file belongs to, and the stripes that it lacks.
func (a *Array) identify(d *disk.Disk, in *Info) (*Copy, error) {
	lacks, err := a.Lacks(d, in)
	if err != nil {
		return nil, err
	}
	head := make([]byte, headerBytes+sumBytes*in.Blocks())
	if _, err := d.ReadAt(in.ID.FileName(), head, 0); errors.Is(err, fs.ErrNotExist) || d.Err() != nil {
		return nil, err
	} else if err != nil {
		head = nil // the blocks may still tell
	}
	for st := range in.All() {
		for block := st.FirstBlock; head != nil && block < st.FirstBlock+st.ChunkBlocks; block++ {
			if binary.LittleEndian.Uint64(head[headerBytes+sumBytes*block:]) == 0 {
				lacks = lacks.Union(Gap{st.Index, st.Index + 1})
			}
		}
	}
	for slot := range Slot(in.Code.N) {
		if bytes.HasPrefix(head, a.header(in, slot)) {
			return &Copy{d, slot, lacks}, nil
		}
	}
	// With its header damaged, a shard is known by the seed under which its blocks pass.
	for slot := range Slot(in.Code.N) {
		if passes, err := a.anyBlockPasses(d, in, slot, disk.Run{Count: in.Blocks()}); err != nil {
			return nil, err
		} else if passes {
			return &Copy{d, slot, lacks}, nil
		}
	}
	if head == nil {
		a.inventory.edit(d, func(s *stock) { s.unreadable[in.ID] = true })
	}
	return nil, nil
}

func (a *Array) anyBlockPasses(d *disk.Disk, in *Info, slot Slot, run disk.Run) (bool, error) {
	// Each call has to end within the disk's deadline.
	const blocksAtOnce = 1024
	for done := 0; done < run.Count; done += blocksAtOnce {
		part := disk.Run{First: run.First + done, Count: min(blocksAtOnce, run.Count-done)}
		err := d.VerifyBlocks(in.ID.FileName(), a.table(in, slot), part)
		if corrupt := asCorrupt(err); corrupt == nil {
			return err == nil, err
		} else if len(corrupt.Blocks) < part.Count {
			return true, nil
		}
	}
	return false, nil
}

// Verify checks a slot's chunk of a stripe as a disk's medium holds it.
func (a *Array) Verify(d *disk.Disk, in *Info, slot Slot, st Stripe) error {
	return d.VerifyBlocks(in.ID.FileName(), a.table(in, slot), st.run())
}

// knownCopies is Copies with those of the offline disks, as they were last seen.
func (a *Array) knownCopies(in *Info) []Copy {
	a.inventory.mu.RLock()
	lenders := a.inventory.lenders
	a.inventory.mu.RUnlock()
	return append(a.Copies(in), a.copiesOn(in, lenders)...)
}

func (a *Array) isOnline(id disk.ID) bool { return a.online(id) != nil }

// Decodable reports whether k slots have a shard on some disk that can be read.
func (a *Array) Decodable(in *Info) bool {
	present := in.Present(a.isOnline)
	if present >= in.Code.K || in.Stripes() == 0 {
		return true
	}
	copies := a.knownCopies(in)
	for slot, shard := range in.Shards {
		if !a.isOnline(shard.Disk) && slices.ContainsFunc(copies, func(c Copy) bool { return c.Slot == Slot(slot) }) {
			present++
		}
	}
	return present >= in.Code.K
}

// Unreadable is Info.Unreadable with every source counted, and with what the disks were
// found to lack. A shard that is only denied counts as whole.
func (a *Array) Unreadable(in *Info) []Range {
	in = a.seen(in, false)
	if in.Margin(a.isOnline) >= 0 {
		return in.Lost
	}
	return in.unreadable(a.isOnline, a.knownCopies(in))
}

// Unreadable returns the bytes that are known to be lost, and those that lie on absent
// disks or in gaps, in a stripe that has too few chunks left to decode them.
func (in *Info) Unreadable(online func(disk.ID) bool) []Range {
	if in.Margin(online) >= 0 {
		return in.Lost
	}
	return in.unreadable(online, nil)
}

func (in *Info) unreadable(online func(disk.ID) bool, copies []Copy) []Range {
	lost := slices.Clone(in.Lost)
	whole := make([]bool, in.Code.N)
	for st := range in.All() {
		present := 0
		for slot, s := range in.Shards {
			whole[slot] = online(s.Disk) && !s.Gap.Has(st.Index) ||
				slices.ContainsFunc(copies, func(c Copy) bool { return c.Slot == Slot(slot) && !c.Gap.Has(st.Index) })
			if whole[slot] {
				present++
			}
		}
		// A gap may hold most of its chunk, which Lost tells once the stripe was tried.
		tried := slices.ContainsFunc(in.Lost, st.Range().Overlaps)
		for position := 0; position < in.Code.K && present < in.Code.K; position++ {
			if slot := in.slotOf(st.Index, position); !whole[slot] && (!tried || !online(in.Shards[slot].Disk)) {
				start := st.Offset + int64(position*st.ChunkBytes())
				lost = append(lost, Range{start, start + int64(st.ChunkBytes())})
			}
		}
	}
	return mergeRanges(lost, math.MaxInt)
}
