package catalog

import (
	"bytes"
	"slices"

	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
)

// maxTrials bounds the sets of slots that are left out in turn for one frame. It allows for
// any two of 16 disks.
const maxTrials = 160

// acquit looks for the fewest slots without which some ranges read as they should, and convicts those.
func (c *Catalog) acquit(in *segment.Info, ranges []segment.Range, right func(reader) bool) (found, convicted bool) {
	trials := [][]segment.Slot{nil}
	for i := 0; i < len(trials); i++ {
		without := trials[i]
		read := func(in *segment.Info, p []byte, offset int64) error {
			return c.array.ReadWithout(without, in, p, offset)
		}
		if right(read) {
			for _, r := range ranges {
				convicted = c.array.Convict(in, without, r) || convicted
			}
			return true, convicted
		}
		next := segment.Slot(0)
		if len(without) > 0 {
			next = without[len(without)-1] + 1
		}
		for ; int(next) < in.Code.N && len(without) < in.Code.N-in.Code.K && len(trials) < maxTrials; next++ {
			trials = append(trials, append(slices.Clip(without), next))
		}
	}
	return false, false
}

// vouch is acquit for a frame that must authenticate. It leaves the last bytes tried in stored.
func (c *Catalog) vouch(table *Snapshot, in *segment.Info, cipher *seal.Cipher, frame frames.Series, stored []byte) (found, convicted bool) {
	ranges := in.Framing.Padded(frames.Map{frame})
	return c.acquit(in, ranges, func(read reader) bool {
		err := c.fetchRanges(table, in.ID, ranges, stored, read)
		if err == nil {
			_, err = cipher.Open(nil, stored, frame.Stored)
		}
		return err == nil
	})
}

// Arbitrate decides between the data and the parity of a sealed stripe, where they disagree over
// some ranges and too few chunks are at hand for a vote. It reports whether it has convicted any.
func (c *Catalog) Arbitrate(in *segment.Info, st segment.Stripe, disputed []segment.Range) (convicted bool) {
	table := c.Snapshot()
	cipher, _ := c.Cipher(in)
	if cipher == nil {
		return false
	}
	decided := true
	note := func(found, news bool) { decided, convicted = decided && found, convicted || news }
	stripe := st.Range()
	m, err := c.frames(table, in.ID, func(m frames.Map) frames.Map {
		return m.Touching(in.Framing.Unpadded(stripe.Start), in.Framing.Unpadded(min(stripe.End, in.Length)))
	})
	for _, r := range disputed {
		for _, s := range m.Touching(in.Framing.Unpadded(r.Start), in.Framing.Unpadded(min(r.End, in.Length))) {
			for i := range s.Count {
				// A frame that a closing segment cut off is in no file.
				if f := s.Frames(i, i+1); f.StoredEnd() <= in.Framing.Unpadded(in.Length) {
					note(c.vouch(table, in, cipher, f, make([]byte, f.StoredBytes)))
				}
			}
		}
		for _, pad := range append(slices.Clip(in.Framing.Pads), segment.Range{Start: in.Length, End: in.StripedBytes()}) {
			if pad = (segment.Range{Start: max(pad.Start, r.Start), End: min(pad.End, r.End)}); pad.Start < pad.End {
				note(c.acquitPadding(in, pad))
			}
		}
	}
	if err != nil || !decided || convicted {
		return convicted
	}
	// All the data is right, so the parity is not.
	for _, r := range disputed {
		convicted = c.array.Convict(in, in.ParitySlots(st), r) || convicted
	}
	return convicted
}

// acquitPadding is acquit for bytes that must be zero.
func (c *Catalog) acquitPadding(in *segment.Info, pad segment.Range) (found, convicted bool) {

	p := make([]byte, pad.End-pad.Start)
	return c.acquit(in, []segment.Range{pad}, func(read reader) bool {
		return read(in, p, pad.Start) == nil && len(bytes.TrimLeft(p, "\x00")) == 0
	})
}
