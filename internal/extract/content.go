package extract

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

const (
	chunkBytes = 4 << 20
	// blockBytes is the finest grain at which damage is told from sound data.
	blockBytes = 4 << 10
	// splitInto is how many pieces an unreadable range is tried again in.
	splitInto       = 32
	maxListedRanges = 8
	partialSuffix   = ".partial"
)

// gaps describes the unreadable parts of a file.
type gaps struct {
	bytes int64
	// listed holds the first few ranges, and more says that there are others.
	listed []metadata.Range
	more   bool
	// denied is a refusal that some read met. What it hid is not lost.
	denied error
}

func (g *gaps) add(r metadata.Range) {
	g.bytes += r.End - r.Start
	switch last := len(g.listed) - 1; {
	case last >= 0 && g.listed[last].End == r.Start:
		g.listed[last].End = r.End
	case len(g.listed) < maxListedRanges:
		g.listed = append(g.listed, r)
	default:
		g.more = true
	}
}

func (g *gaps) String() string {
	var ranges []string
	for _, r := range g.listed {
		ranges = append(ranges, fmt.Sprintf("%d-%d", r.Start, r.End-1))
	}
	if g.more {
		ranges = append(ranges, "...")
	}
	return strings.Join(ranges, ", ")
}

// copyContent makes a regular file. One that is incomplete never keeps its own
// name, where its gaps would pass for zeros.
func (c *copier) copyContent(ctx context.Context, parent tree.Ino, attr metadata.Attr, at place) error {
	fd, err := unix.Openat(at.dir, at.name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return os.NewSyscallError("create", err)
	}
	file := os.NewFile(uintptr(fd), at.path)
	var lost gaps
	before := c.totals.Bytes
	err = c.copyExtents(ctx, attr, file, &lost)
	if err == nil {
		err = file.Truncate(attr.Size)
	}
	if err = errors.Join(err, file.Close()); err == nil && lost.bytes == 0 {
		return nil
	}
	if err != nil || c.totals.Bytes == before {
		if err == nil {
			err = &readError{cmp.Or(lost.denied, errors.New("all of its data is lost"))}
		}
		return errors.Join(err, unix.Unlinkat(at.dir, at.name, 0))
	}

	partial := at
	partial.name = c.partialName(parent, attr.Ino, at.name)
	if err := unix.Renameat(at.dir, at.name, at.dir, partial.name); err != nil {
		return errors.Join(os.NewSyscallError("rename", err), unix.Unlinkat(at.dir, at.name, 0))
	}
	err = fmt.Errorf("%d of %d bytes (%v); the rest is in %s", lost.bytes, attr.Size, &lost, partial.name)
	if lost.denied != nil {
		err = fmt.Errorf("%w: %w", err, lost.denied)
	}
	return errors.Join(&readError{err}, c.copyAttributes(attr, partial))
}

// partialName is one that no other file of the directory has.
func (c *copier) partialName(parent tree.Ino, ino tree.Ino, name string) string {
	suffix := partialSuffix
	for attempt := uint64(ino); ; attempt++ {
		room := tree.MaxNameBytes - len(suffix)
		if len(name) <= room || suffix != partialSuffix {
			candidate := name[:min(len(name), room)] + suffix
			if _, err := c.tree.Lookup(parent, candidate); err != nil {
				return candidate
			}
		}
		suffix = fmt.Sprintf(".%d%s", attempt, partialSuffix)
	}
}

// copyExtents copies all but the holes.
func (c *copier) copyExtents(ctx context.Context, attr metadata.Attr, file *os.File, lost *gaps) error {
	for at := int64(0); at < attr.Size; {
		start, err := c.tree.Seek(attr.Ino, at, false)
		if errors.Is(err, unix.ENXIO) {
			return nil
		}
		if err == nil {
			at, err = c.tree.Seek(attr.Ino, start, true)
		}
		if err != nil {
			return &readError{err}
		}
		if err := c.copyRange(ctx, attr.Ino, file, metadata.Range{Start: start, End: at}, chunkBytes, lost); err != nil {
			return err
		}
	}
	return nil
}

// copyRange copies in pieces of stepBytes, and what fails in smaller ones.
func (c *copier) copyRange(ctx context.Context, ino tree.Ino, file *os.File, r metadata.Range, stepBytes int64, lost *gaps) error {
	for at := r.Start; at < r.End; {
		if err := ctx.Err(); err != nil {
			return err
		}
		piece := metadata.Range{Start: at, End: at + min(r.End-at, stepBytes-at%stepBytes)}
		copied, err := c.copyPiece(ino, file, piece, lost)
		switch {
		case copied || err != nil:
		case stepBytes > blockBytes:
			err = c.copyRange(ctx, ino, file, piece, max(stepBytes/splitInto, blockBytes), lost)
		default:
			lost.add(piece)
		}
		if err != nil {
			return err
		}
		at = piece.End
	}
	return nil
}

// copyPiece fails only if the write does.
func (c *copier) copyPiece(ino tree.Ino, file *os.File, piece metadata.Range, lost *gaps) (copied bool, err error) {
	p := buffer.Get(int(piece.End - piece.Start))
	// A disk call that timed out may yet write to p, so after a failure it is dropped.
	if _, unreadable := c.tree.Read(ino, p, piece.Start); unreadable == nil {
		defer buffer.Put(p)
		if _, err = file.WriteAt(p, piece.Start); err == nil {
			copied = true
			c.totals.Bytes += int64(len(p))
			c.options.Progress(c.totals)
		}
	} else if lost.denied == nil && errors.Is(unreadable, fs.ErrPermission) {
		lost.denied = unreadable
	}
	return copied, err
}
