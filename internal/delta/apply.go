package delta

import (
	"context"
	"fmt"

	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/stream"
	"github.com/msrfs/msrfs/internal/tree"
)

// Apply makes one change to the live files. base is what CloneBase refers to.
func Apply(w tree.Rewriter, base history.Snapshot, op stream.Op) error {
	switch op.Kind {
	case stream.Create:
		return w.Create(op.File)
	case stream.Update:
		return w.Update(op.File)
	case stream.Delete:
		return w.Delete(op.Ino)
	case stream.SetXattr, stream.RemoveXattr:
		return w.SetXattr(op.Ino, op.Name, op.Value)
	case stream.SetEntry, stream.RemoveEntry:
		return w.SetEntry(op.Ino, op.Name, op.Other, op.Type)
	case stream.Data:
		return w.Write(op.Ino, op.Value, op.Offset)
	case stream.Hole:
		return w.Punch(op.Ino, op.Offset, op.Length)
	case stream.Clone:
		return w.Share(op.Other, op.OtherOffset, op.Ino, op.Offset, op.Length)
	}
	if base.Number == 0 {
		return fmt.Errorf("%w: it clones from a base, and has none", tree.ErrInvalid)
	}
	return w.Share(tree.In(base, op.Other), op.OtherOffset, op.Ino, op.Offset, op.Length)
}

// Restore makes the live files, which are those of From, into those of To. It copies no data.
func (p Pair) Restore(ctx context.Context, w tree.Rewriter) error {
	return p.Each(ctx, stream.Position{}, func(c Change) error {
		if c.Kind == stream.Data {
			c.Kind, c.Other, c.OtherOffset = stream.CloneBase, c.Ino, c.Offset
		}
		return Apply(w, p.To, c.Op)
	})
}
