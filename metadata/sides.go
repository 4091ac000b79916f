package metadata

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/ledger"
)

// sideReader sums up a history as its records go by. It passes over those it cannot decode.
type sideReader struct {
	atHand  func(disk.ID) bool
	summary journal.Summary
	margins map[string]int // by the segment's key
}

// Summarize reads one side's history, to tell it from the others.
func (s schema) Summarize(records journal.Records) (journal.Summary, error) {
	atHand := func(id disk.ID) bool {
		return slices.ContainsFunc(s.disks, func(d *disk.Disk) bool { return d.ID() == id })
	}
	var r sideReader
	err := records(func() journal.Apply {
		r = sideReader{atHand: atHand, margins: map[string]int{}}
		return func(changes []journal.Change) error {
			for _, c := range changes {
				r.read(c)
			}
			return nil
		}
	})
	r.summary.Margin = math.MaxInt
	for _, margin := range r.margins {
		r.summary.Margin = min(r.summary.Margin, margin)
	}
	return r.summary, err
}

func (r *sideReader) read(c journal.Change) {
	switch {
	case c.Deleted || len(c.Key) == 0:
		delete(r.margins, string(c.Key))
	case c.Key[0] == fields.Segment:
		if in, err := ledger.DecodeSegment(c.Key, c.Value); err == nil && in.Stripes() > 0 {
			r.margins[string(c.Key)] = in.Margin(r.atHand)
		}
	case c.Key[0] == fields.Inode && len(c.Key) >= 8:
		in, err := decodeInode(Ino(binary.BigEndian.Uint64(c.Key[len(c.Key)-8:])), c.Value)
		if changed := time.Unix(in.Ctime.Sec, 0); err == nil && changed.After(r.summary.Changed) {
			r.summary.Changed = changed
		}
	case isRoster(c):
		if roster, err := decodeRoster(c.Value); err == nil {
			r.summary.Members = len(slices.DeleteFunc(roster.Members, func(m Member) bool { return m.Role == RoleLeaving || !r.atHand(m.ID) }))
		}
	}
}
