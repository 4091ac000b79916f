package commit

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// maxTailPieces bounds the records that many tiny commits leave for one tail.
const maxTailPieces = 1024

// stored is what the store holds of a segment that has a writer.
type stored struct {
	// record is nil until the first freeze.
	record     *segment.Info
	tail       segment.Range
	tailPieces int
}

// cut is one commit's share of one segment.
type cut struct {
	segment.Cut
	writer *segment.Writer
	stored *stored
}

func (c cut) restartsTail() bool { return c.TailStart == c.Info.StripedBytes() }

func (c cut) isNew() bool { return c.Info != c.stored.record || len(c.Tail) > 0 }

// freeze ends the batch of records with those of the segments that are being written. The
// writers are listed and cut inside the transaction, so no extent in the batch can name
// bytes that the cuts leave out. The transaction may be run again, and then cuts again.
func (c *Committer) freeze() (cuts []cut, err error) {
	roomBytes := c.space.TailBytes()
	var reached segment.Progress
	err = c.store.Freeze(func(tx *metadata.Tx) error {
		cuts = cuts[:0]
		for _, w := range c.catalog.Writers() {
			next := c.cut(w, roomBytes)
			if cuts = append(cuts, next); next.Padded {
				c.timer.paddedCuts.Add(1)
			}
			if err := next.record(tx); err != nil {
				return err
			}
		}
		reached = c.progress.record(tx, cuts)
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.progress.frozen = reached
	for _, cut := range cuts {
		if cut.isNew() {
			c.catalog.Advanced(cut.Info.ID)
		}
		cut.keep()
	}
	return cuts, nil
}

func (c *Committer) cut(w *segment.Writer, roomBytes int64) cut {
	s := c.stored[w.ID()]
	if s == nil {
		s = &stored{}
		c.stored[w.ID()] = s
	}
	kept := s.tail
	if s.tailPieces >= maxTailPieces {
		kept.End = kept.Start
	}
	return cut{w.Cut(kept, roomBytes), w, s}
}

func (c cut) record(tx *metadata.Tx) error {
	if !c.isNew() {
		return nil
	}
	if c.stored.record == nil {
		tx.PutLastSegment(c.Info.ID)
	}
	if old := c.stored.tail; c.restartsTail() && old.End > old.Start {
		if err := tx.DeleteTail(c.Info.ID, old.Start); err != nil {
			return err
		}
	}
	if f := c.Info.Framing; f != nil {
		before := &segment.Framing{}
		if c.stored.record != nil {
			before = c.stored.record.Framing
		}
		if f.ContentBytes > before.ContentBytes {
			ledger.PutFrames((*engine.Tx)(tx), c.writer, before.Series)
		}
	}
	tx.PutSegment(c.Info)
	tx.PutTail(c.Info.ID, c.TailStart, c.Tail)
	return nil
}

// keep notes that the store has taken the cut.
func (c cut) keep() {
	s := c.stored
	if c.restartsTail() {
		s.tailPieces = 0
	}
	s.tailPieces += min(len(c.Tail), 1)
	s.record, s.tail = c.Info, segment.Range{Start: c.Info.StripedBytes(), End: c.TailStart + int64(len(c.Tail))}
}
