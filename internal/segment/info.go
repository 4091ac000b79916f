// Package segment owns the stripes: where their bytes lie in the shards, and how
// they are appended, read, checked and rebuilt. It knows nothing of files.
package segment

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
)

// ID names a segment. It is never reused.
type ID uint64

func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Slot is a shard's place in its segment. A chunk's position in a stripe is a
// plain int, as in codec, and the layout says which slot has it.
type Slot int

// Onward ends a gap that takes in every later stripe.
const Onward = math.MaxInt32

// Gap is the stripes from From up to To, which a shard may lack.
type Gap struct {
	From, To int
}

// Empty reports whether the gap holds no stripe.
func (g Gap) Empty() bool { return g.From >= g.To }

// Has reports whether the gap holds a stripe.
func (g Gap) Has(stripe int) bool { return g.From <= stripe && stripe < g.To }

// Union returns the smallest gap that holds both.
func (g Gap) Union(other Gap) Gap {
	switch {
	case g.Empty():
		return other
	case other.Empty():
		return g
	}
	return Gap{min(g.From, other.From), max(g.To, other.To)}
}

// Shard says which disk holds a slot, and what it missed.
type Shard struct {
	Disk disk.ID
	Gap  Gap
}

// Series is Count consecutive stripes whose sub-chunks have SubBlocks blocks.
type Series struct {
	Count, SubBlocks int
}

// Range is the bytes of a segment from Start up to End.
type Range struct {
	Start, End int64
}

// Overlaps reports whether the ranges share a byte.
func (r Range) Overlaps(other Range) bool { return r.Start < other.End && other.Start < r.End }

// Info is the record of a segment. Once shared it is never changed: take a Clone.
type Info struct {
	ID    ID
	Code  codec.Params
	Alpha int
	// MaxBlocks is the number of checksums that each shard has room for.
	MaxBlocks int
	Series    []Series
	// Length counts the bytes appended. Those past the last stripe are the tail,
	// which the journal holds. It falls short of the stripes when the last is padded.
	Length int64
	Shards []Shard
	// Lost lists the bytes that could not be read when last tried.
	Lost []Range
	// Disputed is the part of Lost whose chunks pass their checksums and yet disagree,
	// with nothing to tell which is wrong. It is neither read nor built upon.
	Disputed []Range
	// Open means that the shards may go on past the last stripe recorded here.
	Open bool
	// Rewritten means that background work wrote it, in stripes as long as it could.
	Rewritten bool
	Layout    Layout
	// Framing is nil if the bytes appended are the content. It is never changed in place.
	Framing *Framing
}

// Stripe locates one stripe.
type Stripe struct {
	Index int
	// Offset is that of its first byte in the segment.
	Offset int64
	// FirstBlock is where its chunks begin in their shards.
	FirstBlock             int
	SubBlocks, ChunkBlocks int
	DataBytes              int64
}

// ChunkBytes is the size of each of the stripe's chunks.
func (s Stripe) ChunkBytes() int { return s.ChunkBlocks * disk.BlockBytes }

// Range is the bytes of the segment that the stripe holds.
func (s Stripe) Range() Range { return Range{s.Offset, s.Offset + s.DataBytes} }

func (s Stripe) run() disk.Run { return disk.Run{First: s.FirstBlock, Count: s.ChunkBlocks} }

// Clone returns a copy that shares nothing that is ever changed.
func (in *Info) Clone() *Info {
	c := *in
	c.Series, c.Shards, c.Lost = slices.Clone(in.Series), slices.Clone(in.Shards), slices.Clone(in.Lost)
	c.Disputed = slices.Clone(in.Disputed)
	return &c
}

// maxShardBlocks bounds what a record may claim: 1 GiB a shard.
const maxShardBlocks = 1 << 18

// Check refuses a record that no writer could have made.
func (in *Info) Check() error {
	if in.Code.K < 1 || in.Code.N <= in.Code.K || len(in.Shards) != in.Code.N || in.Alpha < 1 || in.Alpha > 256 {
		return errors.New("its code does not match its shards")
	}
	for _, s := range in.Series {
		if s.Count < 1 || s.SubBlocks < 1 || s.Count > maxShardBlocks || s.SubBlocks > maxShardBlocks/s.Count {
			return errors.New("it has a stripe of impossible size")
		}
	}
	if in.MaxBlocks > maxShardBlocks || in.Blocks() > in.MaxBlocks || in.Length < 0 || in.Length > in.dataBytes(in.MaxBlocks) {
		return errors.New("it is longer than its shards allow")
	}
	return nil
}

// Stripes counts the stripes.
func (in *Info) Stripes() (n int) {
	for _, s := range in.Series {
		n += s.Count
	}
	return n
}

// Blocks counts the blocks of each shard.
func (in *Info) Blocks() (n int) {
	for _, s := range in.Series {
		n += s.Count * s.SubBlocks * in.Alpha
	}
	return n
}

// StripedBytes is where the stripes end and the tail begins.
func (in *Info) StripedBytes() int64 { return in.dataBytes(in.Blocks()) }

// Size is the bytes that the segment takes before coding: stripes, padding and tail.
func (in *Info) Size() int64 { return max(in.Length, in.StripedBytes()) }

// ShardBytes is the length of the chunks in each shard.
func (in *Info) ShardBytes() int64 { return int64(in.Blocks()) * disk.BlockBytes }

func (in *Info) dataBytes(shardBlocks int) int64 {
	return int64(shardBlocks) * disk.BlockBytes * int64(in.Code.K)
}

func (in *Info) stripe(index, firstBlock, subBlocks int) Stripe {
	chunkBlocks := subBlocks * in.Alpha
	return Stripe{index, in.dataBytes(firstBlock), firstBlock, subBlocks, chunkBlocks, in.dataBytes(chunkBlocks)}
}

// StripeAt returns the stripe that holds a byte of the segment.
func (in *Info) StripeAt(offset int64) (Stripe, bool) {
	index, block := 0, 0
	for _, s := range in.Series {
		chunkBlocks := s.SubBlocks * in.Alpha
		if i := int((offset - in.dataBytes(block)) / in.dataBytes(chunkBlocks)); offset >= 0 && i < s.Count {
			return in.stripe(index+i, block+i*chunkBlocks, s.SubBlocks), true
		}
		index, block = index+s.Count, block+s.Count*chunkBlocks
	}
	return Stripe{}, false
}

// All yields the stripes in order.
func (in *Info) All() iter.Seq[Stripe] {
	return func(yield func(Stripe) bool) {
		index, block := 0, 0
		for _, s := range in.Series {
			for range s.Count {
				if !yield(in.stripe(index, block, s.SubBlocks)) {
					return
				}
				index, block = index+1, block+s.SubBlocks*in.Alpha
			}
		}
	}
}

func (in *Info) addStripe(subBlocks int) Stripe {
	st := in.stripe(in.Stripes(), in.Blocks(), subBlocks)
	if last := len(in.Series) - 1; last >= 0 && in.Series[last].SubBlocks == subBlocks {
		in.Series[last].Count++
	} else {
		in.Series = append(in.Series, Series{1, subBlocks})
	}
	return st
}

// SlotOn returns the slot that a disk holds.
func (in *Info) SlotOn(id disk.ID) (Slot, bool) {
	i := slices.IndexFunc(in.Shards, func(s Shard) bool { return s.Disk == id })
	return Slot(i), i >= 0
}

// Missed returns the stripes that exist and that a slot may lack.
func (in *Info) Missed(slot Slot) Gap {
	g := in.Shards[slot].Gap
	if !g.Empty() {
		g.To = min(g.To, in.Stripes())
	}
	return g
}

// Present counts the shards whose disks are online.
func (in *Info) Present(online func(disk.ID) bool) (n int) {
	for _, s := range in.Shards {
		if online(s.Disk) {
			n++
		}
	}
	return n
}

// Margin returns how many more chunks the weakest stripe can lose. It is
// negative when some stripe has fewer than k.
func (in *Info) Margin(online func(disk.ID) bool) int {
	present := 0
	var gaps []Gap
	for slot, s := range in.Shards {
		if online(s.Disk) {
			present++
			if g := in.Missed(Slot(slot)); !g.Empty() {
				gaps = append(gaps, g)
			}
		}
	}
	deepest := 0
	for _, at := range gaps {
		depth := 0
		for _, g := range gaps {
			if g.Has(at.From) {
				depth++
			}
		}
		deepest = max(deepest, depth)
	}
	return present - deepest - in.Code.K
}

// maxLostRanges bounds a record. Past it, near ranges are joined.
const maxLostRanges = 1024

// SetLost replaces what is known to be lost of one stripe.
func (in *Info) SetLost(st Stripe, lost []Range) { in.Lost = replaceWithin(in.Lost, st.Range(), lost) }

// SetDisputed replaces what is disputed of one stripe.
func (in *Info) SetDisputed(st Stripe, disputed []Range) {
	in.Disputed = replaceWithin(in.Disputed, st.Range(), disputed)
}

func (in *Info) disputes(r Range) bool { return slices.ContainsFunc(in.Disputed, r.Overlaps) }

func replaceWithin(old []Range, whole Range, lost []Range) []Range {
	lost = slices.Clone(lost)
	for _, r := range old {
		if r.Start < whole.Start {
			lost = append(lost, Range{r.Start, min(r.End, whole.Start)})
		}
		if r.End > whole.End {
			lost = append(lost, Range{max(r.Start, whole.End), r.End})
		}
	}
	return mergeRanges(lost, maxLostRanges)
}

func mergeRanges(ranges []Range, limit int) []Range {
	slices.SortFunc(ranges, func(a, b Range) int { return int(a.Start - b.Start) })
	for slack := int64(0); ; slack = max(disk.BlockBytes, 2*slack) {
		merged := ranges[:0]
		for _, r := range ranges {
			if last := len(merged) - 1; last >= 0 && r.Start <= merged[last].End+slack {
				merged[last].End = max(merged[last].End, r.End)
			} else {
				merged = append(merged, r)
			}
		}
		if ranges = merged; len(ranges) <= limit {
			return ranges
		}
	}
}
