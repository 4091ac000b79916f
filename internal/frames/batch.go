package frames

import (
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/seal"
)

// leastSplitBytes is the shortest frame that a write is cut into for the sake of more cores.
const leastSplitBytes = 32 << 10

// Batch is content that is ready to be stored. It points into the bytes that it was made of.
type Batch []part

// part is one compressed frame, or any length of content that stays as it is.
type part struct {
	content, packed []byte
}

// Pack compresses as much of p as gains by it, on all cores. Level 0 compresses nothing.
func Pack(p []byte, level int) Batch {
	if level == 0 {
		return Batch{{content: p}}
	}
	cores := runtime.NumCPU()
	frameBytes := MaxContentBytes
	if len(p) >= 2*leastSplitBytes {
		frameBytes = min(max(len(p)/cores, leastSplitBytes)+plainUnitBytes-1, MaxContentBytes) / plainUnitBytes * plainUnitBytes
	}
	var parts Batch
	var worth []int
	for content := range slices.Chunk(p, frameBytes) {
		if !looksRandom(content) {
			worth = append(worth, len(parts))
		}
		parts = append(parts, part{content: content})
	}
	var next atomic.Int64
	parallel.Times(min(cores, len(worth)), func(int) {
		for i := next.Add(1) - 1; i < int64(len(worth)); i = next.Add(1) - 1 {
			parts[worth[i]].packed = compress(parts[worth[i]].content, level)
		}
	})
	var b Batch
	for i, next := range parts {
		if last := len(b) - 1; last >= 0 && b[last].packed == nil && next.packed == nil {
			b[last].content = p[i*frameBytes-len(b[last].content) : i*frameBytes+len(next.content)]
		} else {
			b = append(b, next)
		}
	}
	return b
}

// Fit returns as much of the batch's front as can be stored in some room, and its frames.
func (b Batch) Fit(roomBytes int64, sealed bool) (front Batch, m Map) {
	tag, unit := int64(0), int64(1)
	if sealed {
		tag, unit = seal.TagBytes, plainUnitBytes
	}
	add := func(count, contentBytes, storedBytes int64, compressed bool) {
		if count > 0 && contentBytes > 0 {
			m = m.Extend(Series{Count: count, ContentBytes: int32(contentBytes), StoredBytes: int32(storedBytes + tag), Compressed: compressed})
			roomBytes -= count * (storedBytes + tag)
		}
	}
	for _, p := range b {
		if p.packed != nil && int64(len(p.packed))+tag <= roomBytes {
			add(1, int64(len(p.content)), int64(len(p.packed)), true)
			front = append(front, p)
			continue
		}
		// What does not fit compressed fills the room as it is.
		n := min(int64(len(p.content)), roomBytes/(unit+tag)*unit+max(0, roomBytes%(unit+tag)-tag))
		add(n/unit, unit, unit, false)
		add(1, n%unit, n%unit, false)
		if front = append(front, part{content: p.content[:n]}); n < int64(len(p.content)) {
			break
		}
	}
	return front, m
}

// sealStepBytes are sealed at a time, so that they are still in the processor's cache when copied.
const sealStepBytes = 64 << 10

// Store passes the stored bytes to write, in pieces that it must not keep. at is the offset that
// the first has. A nil cipher seals nothing.
func (b Batch) Store(c *seal.Cipher, at int64, write func([]byte) error) error {
	var sealed []byte
	if c != nil {
		sealed = buffer.Get(sealStepBytes + MaxContentBytes + seal.TagBytes)[:0]
		defer buffer.Put(sealed)
	}
	for _, p := range b {
		stored, frameBytes := p.content, plainUnitBytes
		if p.packed != nil {
			stored, frameBytes = p.packed, len(p.packed)
		}
		if c == nil {
			if err := write(stored); err != nil {
				return err
			}
			continue
		}
		for frame := range slices.Chunk(stored, frameBytes) {
			sealed = c.Seal(sealed, frame, at)
			if at += int64(len(frame) + seal.TagBytes); len(sealed) >= sealStepBytes {
				if err := write(sealed); err != nil {
					return err
				}
				sealed = sealed[:0]
			}
		}
	}
	return write(sealed)
}
