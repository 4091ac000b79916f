package fs

import (
	"bazil.org/fuse"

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
