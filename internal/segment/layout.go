package segment

import (
	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

// A drive transfers over a megabyte in the time of one seek, so skipping a shorter run saves
// nothing. A repair reads some sub-chunks of each chunk and skips the others. It saves a drive
// time only if those are several megabytes long, and lie side by side as far as they can.

// Layout says which slot has which chunk, and in what order a chunk has its sub-chunks.
type Layout uint8

const (
	// Rotated is format 1's. Chunks move on one slot with each stripe.
	Rotated Layout = iota
	// Dealt starts each stripe's data in the slot after the last stripe's, so any long range
	// lies evenly on the disks. Its sub-chunks are in Gray order.
	Dealt
)

const (
	// Longer sub-chunks gain little, and larger stripes cost too much memory.
	mostSubChunkBytes, mostStripeBytes = 8 << 20, 128 << 20
	// The budget has room for stripesInBudget, and a shard for leastStripes.
	stripesInBudget, leastStripes = 4, 8
)

// SubChunkBytes is the size of a full stripe's sub-chunks, in shards of some length.
func SubChunkBytes(code *codec.Code, shardBytes int64) int64 {
	// Smaller chunks would cost even a fast disk too many calls.
	const leastChunkBytes = 1 << 20
	stripeBytes := min(mostStripeBytes, buffer.Budget()/stripesInBudget)
	return widestSubChunk(code, min(stripeBytes/int64(code.Params().N), max(shardBytes/leastStripes, leastChunkBytes)))
}

func widestSubChunk(code *codec.Code, chunkBytes int64) int64 {
	return max(1, min(chunkBytes/int64(code.Alpha()), mostSubChunkBytes)/disk.BlockBytes) * disk.BlockBytes
}

// turn is the slot of a stripe's first chunk.
func (in *Info) turn(stripe int) int {
	if in.Layout == Dealt {
		stripe *= in.Code.K
	}
	return (int(in.ID%ID(in.Code.N)) + stripe) % in.Code.N
}

// Successor returns the first id, from least on, of a segment whose chunks would go on from
// where this one's end. That gives every disk the same mix of data and parity.
func (in *Info) Successor(least ID) ID {
	n := ID(in.Code.N)
	return least + (ID(in.turn(in.Stripes()))+n-least%n)%n
}

func (in *Info) slotOf(stripe, position int) Slot {
	return Slot((position + in.turn(stripe)) % in.Code.N)
}

func (in *Info) positionOf(stripe int, slot Slot) int {
	return (int(slot) + in.Code.N - in.turn(stripe)) % in.Code.N
}

// HasShortStripes reports whether it would pay to write a segment again, with stripes that
// hold this much data. Each stripe costs a helper about a tenth of a full chunk's time in
// seeks, or the time of the half that it skips if that is less.
func (in *Info) HasShortStripes(stripeBytes int64) bool {
	const manyStripes = 32
	seek := stripeBytes / int64(in.Code.K) / 10
	excess := -in.ShardBytes() / 10
	for _, s := range in.Series {
		excess += int64(s.Count) * min(seek, int64(s.SubBlocks*in.Alpha)*disk.BlockBytes/2)
	}
	return excess > in.ShardBytes()/30 && (excess > 3*seek || in.Stripes() >= manyStripes)
}
