package tree

import (
	"cmp"
	"slices"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// parallelReads bounds the spans that one read fetches at once.
	parallelReads = 8
	// seekPage bounds the extents that a seek or a read passes while it holds up updates.
	seekPage = 4096
)

// Read fills p from an offset. It is short only at the end of the file. After an
// error the content of p is unspecified.
func (t *Tree) Read(ino Ino, p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, syscall.EINVAL
	}
	for done := 0; ; {
		n, more, err := t.readPage(ino, p[done:], off+int64(done))
		if err != nil {
			return 0, err
		}
		if done += n; !more {
			return done, nil
		}
	}
}

// lender is a Data that may have a span in memory. If so, it calls use with the bytes.
type lender interface {
	Lend(s metadata.Span, use func([]byte)) bool
}

// Lend saves Read's copy. If a range of a file is in memory in one piece, it calls use with the
// bytes, which use must neither change nor keep. Otherwise it reports false, and Read must do.
func (t *Tree) Lend(ino Ino, off, length int64, use func([]byte)) bool {
	data, lends := t.data.(lender)
	if !lends || off < 0 || length <= 0 {
		return false
	}
	defer t.data.BeginRead().End()
	var run metadata.Span
	err := t.view(ino, func(tx *metadata.Tx, in *metadata.Inode) error {
		run = metadata.Span{}
		if err := checkRegular(in); err != nil || length > in.Size-off {
			return err
		}
		passed := 0
		return t.eachPlaced(tx, in, metadata.Range{Start: off, End: off + length}, func(e metadata.Extent) bool {
			if passed++; passed == 1 {
				run.Segment, run.Offset = e.Span.Segment, e.Span.Offset
			}
			follows := e.FileOffset == off+run.Length && e.Span.Segment == run.Segment && e.Span.Offset == run.Offset+run.Length
			if follows {
				run.Length += e.Span.Length
			}
			return follows && passed < seekPage
		})
	})
	return err == nil && run.Length == length && data.Lend(run, use)
}

// readPage is Read, but stops after a page of extents, and then reports that there are more.
func (t *Tree) readPage(ino Ino, p []byte, off int64) (n int, more bool, err error) {
	defer t.data.BeginRead().End()
	var extents []metadata.Extent
	err = t.view(ino, func(tx *metadata.Tx, in *metadata.Inode) error {
		if err := checkRegular(in); err != nil {
			return err
		}
		n, more, extents = int(max(0, min(int64(len(p)), in.Size-off))), false, nil
		var mapped int64
		err := t.eachPlaced(tx, in, metadata.Range{Start: off, End: off + int64(n)}, func(e metadata.Extent) bool {
			e.FileOffset -= off
			if more = len(extents) == seekPage; more {
				n = int(e.FileOffset)
				return false
			}
			extents, mapped = append(extents, e), mapped+e.Span.Length
			return true
		})
		return cmp.Or(err, checkMapped(tx, in, int64(n), mapped))
	})
	if err != nil {
		return 0, false, err
	}
	return n, more, t.fill(p[:n], extents)
}

// fill reads extents, whose spans are places and whose offsets count from the start
// of p, and zeroes the rest of p.
func (t *Tree) fill(p []byte, extents []metadata.Extent) error {
	var filled int64
	for _, e := range extents {
		clear(p[filled:e.FileOffset])
		filled = e.End()
	}
	clear(p[filled:])
	if len(extents) == 1 {
		return t.readGroup(p, extents[0].Span, extents)
	}

	// Pages that were written out of order still lie side by side in the log.
	slices.SortFunc(extents, func(a, b metadata.Extent) int {
		return cmp.Or(cmp.Compare(a.Span.Segment, b.Span.Segment), cmp.Compare(a.Span.Offset, b.Span.Offset))
	})
	var group errgroup.Group
	group.SetLimit(parallelReads)
	for len(extents) > 0 {
		span, count := firstGroup(extents)
		together := extents[:count]
		extents = extents[count:]
		group.Go(func() error { return t.readGroup(p, span, together) })
	}
	return group.Wait()
}

// firstGroup finds the leading extents whose spans touch or overlap. It bridges no
// gap, since damage to another file's bytes must not fail this one.
func firstGroup(sorted []metadata.Extent) (span metadata.Span, count int) {
	span = sorted[0].Span
	for _, e := range sorted {
		if e.Span.Segment != span.Segment || e.Span.Offset > span.Offset+span.Length {
			break
		}
		span.Length = max(span.Length, e.Span.Offset+e.Span.Length-span.Offset)
		count++
	}
	return span, count
}

func (t *Tree) readGroup(p []byte, span metadata.Span, together []metadata.Extent) error {
	if len(together) == 1 {
		return t.data.Read(span, p[together[0].FileOffset:together[0].End()])
	}
	whole := buffer.Get(int(span.Length))
	if err := t.data.Read(span, whole); err != nil {
		return err
	}
	for _, e := range together {
		copy(p[e.FileOffset:e.End()], whole[e.Span.Offset-span.Offset:])
	}
	buffer.Put(whole)
	return nil
}

// Seek returns the first offset from off on that is in a hole, or else in data.
// The end of the file counts as a hole.
func (t *Tree) Seek(ino Ino, off int64, hole bool) (int64, error) {
	for at, found := off, false; ; {
		from := at
		err := t.view(ino, func(tx *metadata.Tx, in *metadata.Inode) (err error) {
			if err := checkRegular(in); err != nil {
				return err
			}
			if off < 0 || off >= in.Size {
				return syscall.ENXIO
			}
			rest := metadata.Range{Start: min(from, in.Size), End: in.Size}
			if hole {
				at, found, err = seekHole(tx, in, rest)
			} else {
				at, err = seekData(tx, in, rest)
			}
			return err
		})
		if err != nil || found || !hole {
			return at, err
		}
	}
}

func seekData(tx *metadata.Tx, in *metadata.Inode, r metadata.Range) (int64, error) {
	if isDense(tx, in) {
		return r.Start, nil
	}
	at := r.End
	err := eachVisible(tx, in, r, func(e metadata.Extent) bool {
		at = e.FileOffset
		return false
	})
	if err == nil && at == r.End {
		err = syscall.ENXIO
	}
	return at, err
}

// seekHole returns the first hole of r, or how far it came in a page of extents.
func seekHole(tx *metadata.Tx, in *metadata.Inode, r metadata.Range) (at int64, found bool, err error) {
	if isDense(tx, in) {
		return r.End, true, nil
	}
	at = r.Start
	passed := 0
	err = eachVisible(tx, in, r, func(e metadata.Extent) bool {
		if e.FileOffset > at {
			return false
		}
		at = e.End()
		passed++
		return passed < seekPage
	})
	return at, passed < seekPage, err
}
