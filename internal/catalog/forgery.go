package catalog

import (
	"math"
	"slices"

	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
)

// maxTrials bounds the sets of slots that are left out in turn for one frame. It allows for
// any two of 16 disks.
const maxTrials = 160

// vouch reads a frame into stored without one set of slots after another, the smallest first, until
// it passes authentication. If it never does, it is forged, or could not be read at all.
func (c *Catalog) vouch(table *Snapshot, in *segment.Info, cipher *seal.Cipher, frame frames.Series, stored []byte) (passed, forged bool) {
	ranges, plain := in.Framing.Padded(frames.Map{frame}), make([]byte, 0, len(stored))
	trials := [][]segment.Slot{nil}
	for i := 0; i < len(trials); i++ {
		without := trials[i]
		if c.fetchRanges(table, in.ID, ranges, stored, func(in *segment.Info, p []byte, offset int64) error {
			return c.array.ReadWithout(without, in, p, offset)
		}) == nil {
			if _, err := cipher.Open(plain, stored, frame.Stored); err == nil {
				return true, false
			}
			forged = true
		}
		next := segment.Slot(0)
		if len(without) > 0 {
			next = without[len(without)-1] + 1
		}
		for ; int(next) < in.Code.N && len(without) < in.Code.N-in.Code.K && len(trials) < maxTrials; next++ {
			trials = append(trials, append(slices.Clip(without), next))
		}
	}
	return false, forged
}

// hearing is the authentication of one stripe.
type hearing struct {
	*Catalog
	table            *Snapshot
	in               *segment.Info
	cipher           *seal.Cipher
	stripe           segment.Stripe
	data             [][]byte
	doubted, missing []segment.Range
	stored, plain    []byte
	verdict          segment.Verdict
}

// arbitrate is the array's Arbiter.
func (c *Catalog) arbitrate(in *segment.Info, st segment.Stripe, data [][]byte, doubted, missing []segment.Range) segment.Verdict {
	h := hearing{Catalog: c, table: c.Snapshot(), in: in, stripe: st, data: data, doubted: doubted, missing: missing}
	r := st.Range()
	start, end := in.Framing.Unpadded(r.Start), in.Framing.Unpadded(min(r.End, in.Length))
	m, err := c.frames(h.table, in.ID, func(m frames.Map) frames.Map { return m.Touching(start, end) })
	if h.cipher, _ = c.Cipher(in); err != nil || h.cipher == nil {
		return segment.Verdict{Unproven: []segment.Range{r}}
	}
	for _, s := range m {
		if s.Stored > start { // the journal has lost the frames before it
			return segment.Verdict{Unproven: []segment.Range{r}}
		}
		start = s.StoredEnd()
		for i := range s.Count {
			// A frame that a closing segment cut off is in no file.
			if f := s.Frames(i, i+1); f.StoredEnd() <= in.Framing.Unpadded(in.Length) {
				h.hear(f)
			}
		}
	}
	if start < end {
		return segment.Verdict{Unproven: []segment.Range{r}}
	}
	for _, pad := range append(slices.Clip(in.Framing.Pads), segment.Range{Start: in.Length, End: math.MaxInt64}) {
		for _, d := range doubted {
			if from, to := max(pad.Start, d.Start), min(pad.End, d.End); from < to {
				h.verdict.Patches = append(h.verdict.Patches, segment.Patch{Offset: from, Bytes: make([]byte, to-from)})
			}
		}
	}
	return h.verdict
}

// hear adds a frame to the verdict. One that began in the stripe before is left to that, unless it is in doubt.
func (h *hearing) hear(f frames.Series) {
	ranges := h.in.Framing.Padded(frames.Map{f})
	touches := func(some []segment.Range) bool {
		return slices.ContainsFunc(ranges, func(r segment.Range) bool { return slices.ContainsFunc(some, r.Overlaps) })
	}
	earlier := ranges[0].Start < h.stripe.Offset
	h.stored = slices.Grow(h.stored[:0], int(f.StoredBytes))[:f.StoredBytes]
	switch {
	case touches(h.missing):
		h.verdict.Unproven = append(h.verdict.Unproven, ranges...)
		return
	case earlier && !touches(h.doubted), !earlier && h.passes(f, ranges):
		return
	}
	passed, forged := h.vouch(h.table, h.in, h.cipher, f, h.stored)
	if !passed {
		// What a tail has is the journal's to vouch for.
		if forged && ranges[len(ranges)-1].End <= h.in.StripedBytes() {
			h.verdict.Forged = append(h.verdict.Forged, ranges...)
		}
		h.verdict.Unproven = append(h.verdict.Unproven, ranges...)
		return
	}
	rest := slices.Clone(h.stored)
	for _, r := range ranges {
		h.verdict.Patches, rest = append(h.verdict.Patches, segment.Patch{Offset: r.Start, Bytes: rest[:r.End-r.Start]}), rest[r.End-r.Start:]
	}
}

// passes authenticates a frame that starts in the stripe, as the chunks at hand have it.
func (h *hearing) passes(f frames.Series, ranges []segment.Range) bool {
	err := h.fetchRanges(h.table, h.in.ID, ranges, h.stored, func(in *segment.Info, p []byte, offset int64) error {
		h.stripe.EachPart(h.data, offset, p, func(inChunk, inP []byte) { copy(inP, inChunk) })
		if here := max(0, h.stripe.Range().End-offset); here < int64(len(p)) {
			return h.array.Read(in, p[here:], offset+here)
		}
		return nil
	})
	if err == nil {
		h.plain, err = h.cipher.Open(h.plain[:0], h.stored, f.Stored)
	}
	return err == nil
}
