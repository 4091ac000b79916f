package evidence

import (
	"encoding/binary"
	"path"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	magic       = "msrfsSHD"
	headerBytes = 64
	sumBytes    = 8
)

var le = binary.LittleEndian

// shard names a slot of a segment.
type shard struct {
	segment segment.ID
	slot    int
}

// block is one that passes its checksum.
type block struct {
	shard
	index int
}

func shardBlocks(in *segment.Info) (n int) {
	for _, s := range in.Series {
		n += s.Count * s.SubBlocks * in.Alpha
	}
	return n
}

// blocksAt returns where the blocks start in a shard.
func blocksAt(in *segment.Info) int64 {
	return int64(headerBytes+sumBytes*in.MaxBlocks+disk.BlockBytes-1) / disk.BlockBytes * disk.BlockBytes
}

// eachBlock yields the sound blocks that a disk holds of the known segments.
func (a *Atlas) eachBlock(path string, fn func(block)) {
	a.world.EachStored(path, func(f fake.Stored) {
		for _, s := range a.candidates(f) {
			in := a.segments[s.segment]
			seed := a.seed(in, s.slot)
			start := blocksAt(in)
			for i := range shardBlocks(in) {
				sum, data := f.Range(int64(headerBytes+sumBytes*i), sumBytes), f.Range(start+int64(i)*disk.BlockBytes, disk.BlockBytes)
				if sum != nil && data != nil && hash(seed+uint64(i), data) == le.Uint64(sum) {
					fn(block{s, i})
				}
			}
		}
	})
}

// candidates returns the shards that a file may be: the one that its header names, or
// if that is damaged, any of the segment that it is named for.
func (a *Atlas) candidates(f fake.Stored) (shards []shard) {
	if h := f.Range(0, headerBytes); h != nil && string(h[:len(magic)]) == magic {
		s := shard{segment.ID(le.Uint64(h[32:])), int(le.Uint32(h[40:]))}
		if in := a.segments[s.segment]; in != nil && a.seed(in, s.slot) == le.Uint64(h[56:]) {
			return []shard{s}
		}
	}
	if in := a.named(f.Name); in != nil {
		for slot := range in.Code.N {
			shards = append(shards, shard{in.ID, slot})
		}
	}
	return shards
}

// named returns the segment whose id is a file's name, or nil.
func (a *Atlas) named(name string) *segment.Info {
	id, err := strconv.ParseUint(path.Base(name), 16, 64)
	if err != nil {
		return nil
	}
	return a.segments[segment.ID(id)]
}

func (a *Atlas) seed(in *segment.Info, slot int) uint64 {
	h := make([]byte, headerBytes-sumBytes)
	copy(h, magic)
	le.PutUint32(h[8:], 1)
	copy(h[16:], a.volume[:])
	le.PutUint64(h[32:], uint64(in.ID))
	le.PutUint32(h[40:], uint32(slot))
	le.PutUint32(h[44:], uint32(in.MaxBlocks))
	return hash(0, h)
}

func hash(seed uint64, p []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(seed)
	_, _ = d.Write(p)
	return d.Sum64()
}

// locate returns where a byte of a segment lies, or false if it is in the tail.
func locate(in *segment.Info, offset int64) (at position, striped bool) {
	k, rest := in.Code.K, int(offset/disk.BlockBytes)
	stripe, first, step := 0, 0, 1
	if in.Layout == segment.Dealt {
		step = k
	}
	for _, s := range in.Series {
		chunkBlocks := s.SubBlocks * in.Alpha
		skipped := min(s.Count, rest/(k*chunkBlocks))
		stripe, first, rest = stripe+skipped, first+skipped*chunkBlocks, rest-skipped*k*chunkBlocks
		if skipped < s.Count {
			return position{
				slot:  (int(uint64(in.ID)%uint64(in.Code.N)) + stripe*step + rest/chunkBlocks) % in.Code.N,
				index: first + rest%chunkBlocks, column: first + rest%s.SubBlocks, stride: s.SubBlocks,
			}, true
		}
	}
	return position{}, false
}

// position is a block of a shard. Its column is the α blocks of each shard that start
// at column and lie stride apart.
type position struct{ slot, index, column, stride int }
