package tree

import (
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/metadata"
)

var errUnrooted = fmt.Errorf("it does not lead to the root: %w", syscall.EIO)

// climb calls visit with dir and each directory above it, and its parent, until the
// root or until visit returns false. Directories nest to any depth, so it takes a
// view for each step's worth of them. A view may be run again, and repeat its visits.
func (t *Tree) climb(dir Ino, visit func(dir, parent Ino) (more bool)) error {
	// Damage can make parents lead in a circle. The marker, which is moved up at
	// doubling distances, is then met again.
	type position struct {
		dir, marker Ino
		climbed     int
	}
	for at := (position{dir: dir}); !isRoot(at.dir); {
		start := at
		err := t.store.View(func(tx *metadata.Tx) error {
			for at = start; !isRoot(at.dir) && at.climbed-start.climbed < t.stepExtents; {
				in, err := load(tx, at.dir)
				if err != nil || !isDir(&in) || at.dir == at.marker {
					return fmt.Errorf("directory %d: %w", at.dir, errUnrooted)
				}
				if at.climbed++; at.climbed&(at.climbed-1) == 0 {
					at.marker = at.dir
				}
				if !visit(at.dir, in.Parent) {
					in.Parent = Root
				}
				at.dir = in.Parent
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// branch is the child of one directory under which another lies, if there is one.
// Moving that child into the other would cut it off from the root.
type branch struct {
	child Ino
	err   error
}

// branchTo finds the branch of top that holds dir. The caller holds moving.
func (t *Tree) branchTo(top, dir Ino) (b branch) {
	b.err = t.climb(dir, func(dir, parent Ino) bool {
		if parent == top {
			b.child = dir
		}
		return parent != top && dir != top
	})
	return b
}

func (b branch) checkMove(moved Ino) error {
	if moved == b.child {
		return syscall.EINVAL
	}
	return b.err
}
