package populate

import (
	"context"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

// ClonePath leads from the root to one of the files that Clones makes.
func ClonePath(file int) string { return fileName(file) }

// Clones gives a volume one file of real data and count more files, of which the first
// shared are clones of it and the others are empty.
func Clones(ctx context.Context, dirs []string, state string, data []byte, count, shared int) error {
	return withTree(dirs, state, func(t *tree.Tree) error { return makeClones(ctx, t, data, count, shared) })
}

func withTree(dirs []string, state string, fill func(*tree.Tree) error) error {
	v, err := volume.Open(volume.Options{
		Disks: dirs, Open: disk.OpenDir, StateDir: func(disk.VolumeID) (string, error) { return state, nil },
	})
	if err != nil {
		return err
	}
	return errors.Join(fill(v.Tree()), v.Close())
}

func makeClones(ctx context.Context, t *tree.Tree, data []byte, count, shared int) error {
	original, err := t.Create(tree.Root, "original", tree.Node{Mode: 0o644})
	if err != nil {
		return err
	}
	if _, err := t.Write(original.Ino, data, 0, 0); err != nil {
		return err
	}
	size := int64(len(data))
	for file := 0; file < count && ctx.Err() == nil; file++ {
		clone, err := t.Create(tree.Root, ClonePath(file), tree.Node{Mode: 0o644})
		done := size
		if err == nil && file < shared {
			done, err = t.Clone(original.Ino, 0, clone.Ino, 0, size)
		}
		if err != nil {
			return err
		}
		if done != size {
			return fmt.Errorf("a clone took %d bytes of %d", done, size)
		}
	}
	return ctx.Err()
}
