package fs

import (
	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/tree"
)

// dropper is the kernel's cache as the tree needs it, for the changes that do not pass through the kernel.
type dropper struct{ *pageCache }

// Flush waits for the dirty pages, if any file can have some.
func (d dropper) Flush() error {
	if len(d.maybeDirty()) == 0 {
		return nil
	}
	return d.flush(drainPatience)
}

func (d dropper) DropFile(ino tree.Ino) { d.told(ino, d.conn.InvalidateFile(fuse.NodeID(ino))) }

func (d dropper) DropName(dir tree.Ino, name string) {
	d.told(dir, d.conn.InvalidateName(fuse.NodeID(dir), name))
}

func (d dropper) OwnsSizes() bool { return d.writeback }

func (c *pageCache) told(ino tree.Ino, err error) {
	if err != nil {
		c.warn("the kernel refused a notice", fuse.NodeID(ino), err)
	}
}

// offsetOf returns where a write belongs. After a rollback the kernel may append at the wrong end.
func (f *files) offsetOf(w *wire.Write) int64 {
	if w.Flags&fuse.WriteCache != 0 || w.FileFlags&fuse.OpenAppend == 0 {
		return w.Offset
	}
	ino := tree.Ino(w.Node)
	offset := f.tree.AppendOffset(ino, w.Offset)
	if offset != w.Offset {
		// The kernel has cached the bytes in the wrong place. The notice waits for this write's answer.
		go dropper{f.cache}.DropFile(ino)
	}
	return offset
}
