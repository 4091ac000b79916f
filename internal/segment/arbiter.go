package segment

import (
	"bytes"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
)

// Whoever can write to a disk can change a block and give it a matching checksum, and a chunk that
// is rebuilt from such a block sides with it. So the chunks of a sealed stripe take no vote.
// Authentication says what the data is, and each chunk is held against the stripe that it encodes to.

// Arbiter authenticates the data of a sealed stripe, which is in k chunks. doubted is where those
// disagree with the parity, and missing is where they hold nothing.
type Arbiter func(in *Info, st Stripe, data [][]byte, doubted, missing []Range) Verdict

// Verdict is an Arbiter's. Its ranges may reach beyond the stripe.
type Verdict struct {
	// Patches have what the data must be, where that may differ.
	Patches []Patch
	// Forged is data that fails authentication whichever chunks it is decoded from. Unproven is
	// that, and all other data that could not be shown to be right.
	Forged, Unproven []Range
}

// Patch is some bytes of a segment.
type Patch struct {
	Offset int64
	Bytes  []byte
}

// UseArbiter is called once, before the Array is shared.
func (a *Array) UseArbiter(arbiter Arbiter) { a.arbiter = arbiter }

// arbitrate ends the disputes of a solved grid of whole width where it can, and returns the forged data.
func (a *Array) arbitrate(g *grid) (forged []Range, err error) {
	missing := g.dataRanges(func(position, block int) bool { return g.missing(position, block) && g.lost[block%g.columns.Count] })
	v := a.arbiter(g.in, g.stripe, g.chunks[:g.in.Code.K], g.dataIn(g.disputed), missing)
	for _, r := range v.Forged {
		if r = r.within(g.stripe.Range()); r.Start < r.End {
			forged = append(forged, r)
		}
	}
	if len(v.Patches) == 0 && !slices.Contains(g.disputed, true) {
		return forged, nil
	}
	right := make([][]byte, g.in.Code.N)
	defer recycle(right)
	for position := range right {
		right[position] = buffer.Get(g.stripe.ChunkBytes())
		copy(right[position], g.chunks[position])
	}
	for _, p := range v.Patches {
		g.stripe.EachPart(right, p.Offset, p.Bytes, func(inChunk, inPatch []byte) { copy(inChunk, inPatch) })
	}
	if err := g.code.Encode(right); err != nil {
		return nil, err
	}
	for column, unproven := range g.stripe.columnsOf(v.Unproven, g.columns) {
		if !unproven && !g.lost[column] {
			g.correct(column, right)
		}
	}
	return forged, nil
}

// correct makes a column that of a stripe which is known to be right.
func (g *grid) correct(column int, right [][]byte) {
	for position, chunk := range g.chunks {
		for block := column; chunk != nil && block < g.blocks(); block += g.columns.Count {
			if !g.missing(position, block) && !bytes.Equal(blockOf(chunk, block), blockOf(right[position], block)) {
				g.outvote(position, column)
			}
			copy(blockOf(chunk, block), blockOf(right[position], block))
		}
	}
	g.disputed[column] = false
}

func (r Range) within(o Range) Range { return Range{max(r.Start, o.Start), min(r.End, o.End)} }

// EachPart pairs the bytes of a stripe's data chunks with those of p, which stands for the
// segment from an offset on.
func (st Stripe) EachPart(chunks [][]byte, offset int64, p []byte, fn func(inChunk, inP []byte)) {
	r, chunkBytes := Range{offset, offset + int64(len(p))}.within(st.Range()), int64(st.ChunkBytes())
	for at := r.Start; at < r.End; {
		part := chunks[(at-st.Offset)/chunkBytes][(at-st.Offset)%chunkBytes:]
		n := min(int64(len(part)), r.End-at)
		fn(part[:n], p[at-offset:][:n])
		at += n
	}
}

// ReadWithout is Read with some slots taken for absent, and with nothing that was read before.
// It reports no damage.
func (a *Array) ReadWithout(slots []Slot, in *Info, p []byte, offset int64) error {
	apart := NewArray(a.volume, func(id disk.ID) *disk.Disk {
		if slot, _ := in.SlotOn(id); slices.Contains(slots, slot) {
			return nil
		}
		return a.online(id)
	}, func(Suspicion) {})
	a.mu.Lock()
	apart.codes = maps.Clone(a.codes)
	a.mu.Unlock()
	undisputed := *in
	undisputed.Disputed = nil
	return apart.Read(&undisputed, p, offset)
}

// Doubt has the stripes that hold a range healed.
func (a *Array) Doubt(in *Info, r Range) {
	for st, ok := in.StripeAt(r.Start); ok && st.Offset < r.End; st, ok = in.StripeAt(st.Range().End) {
		a.suspect(Suspicion{Segment: in.ID, Offset: st.Offset})
	}
}
