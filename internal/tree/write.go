package tree

import (
	"errors"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/metadata"
)

// maxAppendBytes is the most that the log takes at once.
const maxAppendBytes = 4 << 20

// WriteFlags qualify a write.
type WriteFlags uint32

const (
	// KeepTimes is for writes from the kernel's cache. They arrive late, and
	// the kernel sets the times itself.
	KeepTimes WriteFlags = 1 << iota
	// DropPrivileges clears setuid, setgid and file capabilities.
	DropPrivileges
	// FromCache marks dirty pages, which may be from before a rollback.
	FromCache
)

// Write stores a copy of p at an offset, and returns how much of it took effect.
func (t *Tree) Write(ino Ino, p []byte, off int64, flags WriteFlags) (int, error) {
	w := t.StartWrite(ino, p, off, flags)
	for !w.Done() {
		if err := w.Step(); err != nil {
			return w.Written(), err
		}
	}
	return w.Written(), nil
}

// Writing is a write in progress.
//
// Nearly every write is one step: store the data, get its spans, record them. But
// a mebibyte can cover a million extents, and an update that replaced them all
// would hold up every other file. Such a write goes on from the front in further
// steps, each a short write of its own, so a crash leaves a prefix of it.
type Writing struct {
	tree  *Tree
	ino   Ino
	flags WriteFlags
	p     []byte
	off   int64

	written int
	// wary is set once a step has stored bytes that it could not record. Later
	// steps look at the file first, so as not to waste more of the log.
	wary bool
}

// StartWrite prepares a write, which uses p until it is done.
func (t *Tree) StartWrite(ino Ino, p []byte, off int64, flags WriteFlags) Writing {
	return Writing{tree: t, ino: ino, flags: flags, p: p, off: off}
}

// Written counts the bytes that have taken effect.
func (w *Writing) Written() int { return w.written }

// Done reports whether all have.
func (w *Writing) Done() bool { return w.written == len(w.p) }

// Step makes one update: it writes more, or clears part of a void that is in the way.
func (w *Writing) Step() error {
	if err := w.tree.enter(w.ino); err != nil {
		return err
	}
	defer w.tree.leave()
	if w.flags&FromCache != 0 && w.tree.refs.marks(w.ino).outdated {
		// It counts as made before the rollback, and undone by it.
		w.written = len(w.p)
		return nil
	}
	return w.step()
}

func (w *Writing) step() error {
	if err := checkRange(w.off, int64(len(w.p))); err != nil {
		return err
	}
	err := w.advance()
	if errors.Is(err, errVoid) {
		w.wary = true
		_, err = w.tree.reapStep(w.ino)
	}
	return err
}

func (w *Writing) advance() error {
	t, rest := w.tree, w.p[w.written:]
	r := metadata.Range{Start: w.off + int64(w.written)}
	r.End = r.Start + int64(min(len(rest), maxAppendBytes))
	if w.wary {
		var err error
		if r.End, err = t.reach(w.ino, r); err != nil {
			return err
		}
	}
	part, freed := rest[:r.End-r.Start], t.refs.freed.Load()
	from := stripelog.Source{File: uint64(w.ino), RunBytes: t.writes.RunBytes(uint64(w.ino), r.Start)}
	stored, err := t.data.Append(part, from)
	if t.mayFitNow(err, freed) {
		stored, err = t.data.Append(part, from)
	}
	if err != nil {
		return err
	}
	defer stored.Release()
	end, err := t.record(w.ino, r, stored.Spans, w.flags)
	if err != nil {
		return err
	}
	w.written += int(end - r.Start)
	w.wary = w.wary || end < r.End
	return nil
}

// reach returns the end of the part of r that one update can replace.
func (t *Tree) reach(ino Ino, r metadata.Range) (end int64, err error) {
	err = t.store.View(func(tx *metadata.Tx) error {
		in, err := load(tx, ino)
		if err == nil {
			err = checkNoVoid(&in)
		}
		if err == nil {
			_, end, err = t.front(tx, &in, r)
		}
		return err
	})
	return end, err
}

// record maps the front of r to the spans that the log has just taken, and
// returns how far it came.
func (t *Tree) record(ino Ino, r metadata.Range, spans []metadata.Span, flags WriteFlags) (end int64, err error) {
	scattered := t.writes.Wrote(uint64(ino), r.Start, r.End-r.Start, address.Place(spans[0]), address.Place(spans[len(spans)-1]))
	err = t.update(space.Steady, func(tx *metadata.Tx) error {
		in, err := load(tx, ino)
		if err != nil {
			return err
		}
		if err := checkNoVoid(&in); err != nil {
			return err
		}
		if flags&DropPrivileges != 0 {
			if err := dropPrivileges(tx, &in); err != nil {
				return err
			}
		}
		if flags&KeepTimes == 0 {
			touch(&in, metadata.Now())
		}
		if end, err = tx.RemapFront(&in, r, metadata.LayOut(r.Start, spans), t.stepExtents); err != nil {
			return err
		}
		if scattered {
			scatter.Mark((*engine.Tx)(tx), uint64(ino))
		}
		in.Size = max(in.Size, end)
		tx.PutInode(&in)
		return nil
	})
	return end, err
}

func checkRange(off, length int64) error {
	switch {
	case off < 0 || length < 0:
		return syscall.EINVAL
	case length > MaxFileBytes-off:
		return syscall.EFBIG
	}
	return nil
}
