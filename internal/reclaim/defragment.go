package reclaim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// A marked file is looked at a stretch at a time. A stretch that would cost a drive too many
// seeks is moved, in the order of the file. Only runs change, so clones go on sharing. Each
// look ends with the mark's removal, and only a write makes a new one, so this ends.

const (
	// A stretch has stretchBytes of data, or else maxPieces. It is moved if it has more than
	// mostSeeks, which take about half the time of its transfer.
	stretchBytes, mostSeeks = 16 << 20, 5
	// Other work gets a turn after sliceLoads loads, or sliceLooks pages of extents.
	sliceLoads, sliceLooks = 8, 1024
)

// cursor is how far the defragmentation has come. Jobs that are not shared run one at a time.
type cursor struct {
	file   metadata.Ino
	offset int64
	// taken has addresses of the file that were lately moved, up to maxPieces of them.
	taken map[address.Span]bool
}

// take reports whether some addresses are new. A file may be made of clones of one range, and
// moving that for each of them would cost the file's length and gain nothing.
func (c *cursor) take(s address.Span) bool {
	if c.taken[s] {
		return false
	}
	if c.taken == nil || len(c.taken) == maxPieces {
		c.taken = map[address.Span]bool{}
	}
	c.taken[s] = true
	return true
}

// nextQuiet returns the first marked file, from one on, that has been left alone.
func (r *Reclaimer) nextQuiet(from metadata.Ino) (file metadata.Ino, found bool, err error) {
	err = r.records().View(func(tx *engine.Tx) error {
		found = false
		return scatter.EachMarked(tx, uint64(from), func(marked uint64) bool {
			file, found = metadata.Ino(marked), r.Writes.Quiet(marked)
			return !found
		})
	})
	return file, found, err
}

func (r *Reclaimer) planDefragmenting() ([]work.Job, error) {
	if _, due, err := r.nextQuiet(0); !due || err != nil {
		return nil, err
	}
	return []work.Job{{
		Key: work.Key{Task: "defragment"}, Rank: work.RankDefragment, Kind: report.WorkDefragment, Mark: r.records().Changes(), Run: r.defragment,
	}}, nil
}

// defragment works through the marked files for one slice. They share their loads, so that
// small files do not each end a stripe.
func (r *Reclaimer) defragment(ctx context.Context) error {
	d := defragmenter{mover: mover{Reclaimer: r}}
	more, err := d.slice(ctx)
	if err == nil {
		err = d.flush(ctx)
	}
	// A file whose bytes or records are damaged stays as it is. The read or the audit has
	// been told, and status names the file.
	if errors.Is(err, segment.ErrUnreadable) || address.IsFlaw(err) {
		d.finished, r.cursor, more, err = append(d.finished, r.cursor.file), cursor{}, true, nil
	}
	if err == nil {
		err = d.unmark()
	}
	if err == nil && more {
		return work.Again{DoneBytes: d.movedBytes}
	}
	r.cursor = cursor{}
	return explainFull(err)
}

type defragmenter struct {
	mover
	looks int
	// finished lose their marks once the last load is moved.
	finished []metadata.Ino
}

func (d *defragmenter) slice(ctx context.Context) (more bool, err error) {
	for d.looks < sliceLooks && (d.movedBytes == 0 || d.movedBytes < sliceLoads*d.fullBytes) {
		if !d.mayTidy() {
			return false, nil
		}
		file, found, err := d.nextQuiet(d.cursor.file)
		if err != nil || !found {
			// A file before the cursor may have become quiet meanwhile.
			more, d.cursor = d.cursor.file > 0, cursor{}
			return more, cmp.Or(err, ctx.Err())
		}
		if file != d.cursor.file {
			d.cursor = cursor{file: file}
		}
		end, err := d.stretch(ctx)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return false, err
		}
		if d.cursor.offset = end; end == math.MaxInt64 {
			d.finished, d.cursor = append(d.finished, file), cursor{file: file + 1}
		}
	}
	return true, nil
}

// stretch deals with the one at the cursor, and returns where it ends.
func (d *defragmenter) stretch(ctx context.Context) (end int64, err error) {
	var bytes int64
	var last address.Place
	seeks, count := -1, 0
	for end = d.cursor.offset; end < math.MaxInt64 && bytes < stretchBytes && count < maxPieces; {
		var pieces []address.Piece
		from := end
		if err := d.records().View(func(tx *engine.Tx) (err error) {
			pieces, end, err = d.page(tx, metadata.Range{Start: from, End: math.MaxInt64}, stretchBytes-bytes, false)
			return err
		}); err != nil {
			return 0, err
		}
		for _, p := range pieces {
			if !scatter.Follows(p.Place, last) {
				seeks++
			}
			last, bytes = p.Place, bytes+p.Place.Length
		}
		count, d.looks = count+len(pieces), d.looks+1
	}
	for at := d.cursor.offset; seeks > mostSeeks && at < end; {
		var pieces []address.Piece
		from := at
		if err := d.update(func(tx *engine.Tx) (err error) {
			pieces, at, err = d.page(tx, metadata.Range{Start: from, End: end}, stretchBytes, true)
			return err
		}); err != nil {
			return 0, err
		}
		for _, p := range pieces {
			if !d.cursor.take(p.Address) {
				continue
			}
			if err := d.add(ctx, p); err != nil {
				return 0, err
			}
		}
	}
	return end, nil
}

// page returns the first pieces in a range of the cursor's file, with up to mostBytes, and the
// offset to go on from. To move them, it gives them runs and leaves out those that can have none.
func (d *defragmenter) page(raw *engine.Tx, r metadata.Range, mostBytes int64, toMove bool) (pieces []address.Piece, next int64, err error) {
	tx := (*metadata.Tx)(raw)
	in, exists, err := tx.Inode(d.cursor.file)
	if !exists || err != nil || in.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return nil, r.End, err
	}
	var wholes []metadata.Extent
	if err := tx.EachExtent(&in, r, func(e metadata.Extent) bool {
		wholes = append(wholes, e)
		return len(wholes) < engine.PageRecords && e.End()-r.Start < mostBytes
	}); err != nil || len(wholes) == 0 {
		return nil, r.End, err
	}
	for _, whole := range wholes {
		start := max(whole.FileOffset, r.Start)
		part := address.Span{Segment: whole.Span.Segment, Offset: whole.Span.Offset + start - whole.FileOffset, Length: min(min(whole.End(), r.End)-start, mostBytes)}
		part.Length, _ = address.Reach(raw, part, engine.PageRecords-len(pieces))
		movable := true
		if toMove {
			if movable, err = prepare(raw, in.Ino, whole, part); err != nil {
				return nil, 0, err
			}
		}
		if movable {
			err = address.Locate(raw, part, func(p address.Piece) bool {
				pieces = append(pieces, p)
				return true
			})
		}
		if next, mostBytes = start+part.Length, mostBytes-part.Length; err != nil || next < whole.End() || mostBytes == 0 || len(pieces) >= engine.PageRecords {
			break
		}
	}
	return pieces, next, err
}

// prepare gives part of an extent its runs. Where format 1 has cloned, that takes a count first.
func prepare(tx *engine.Tx, file metadata.Ino, whole metadata.Extent, part address.Span) (movable bool, err error) {
	if !(address.Reference{Address: address.Span(whole.Span), File: uint64(file), FileOffset: whole.FileOffset}).Exists(tx) {
		return false, fmt.Errorf("an extent of inode %d has no reference: %w", file, address.ErrDisagree)
	}
	u, err := address.UsageOf(tx, part.Segment)
	if err != nil || u.Shared && u.Uncounted() != 0 {
		return false, err
	}
	return true, address.Share(tx, part, address.Span(whole.Span))
}

// unmark leaves the mark of a file that has been written meanwhile.
func (d *defragmenter) unmark() error {
	if len(d.finished) == 0 {
		return nil
	}
	return d.update(func(tx *engine.Tx) error {
		for _, file := range d.finished {
			if d.Writes.Quiet(uint64(file)) {
				scatter.Unmark(tx, uint64(file))
			}
		}
		return tx.Err()
	})
}
