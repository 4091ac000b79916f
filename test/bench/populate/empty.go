package populate

import (
	"context"
	"errors"
	"syscall"

	"github.com/msrfs/msrfs/internal/tree"
)

// Empty gives a volume count empty files, each at its Path. Unlike a stock, they can all be read.
func Empty(ctx context.Context, dirs []string, state string, count int) error {
	return withTree(dirs, state, func(t *tree.Tree) (err error) {
		var outer, inner tree.Attr
		folder := tree.Node{Mode: syscall.S_IFDIR | 0o755}
		for file := 0; file < count && err == nil && ctx.Err() == nil; file++ {
			if file%(filesPerDir*dirsPerDir) == 0 {
				outer, err = t.Create(tree.Root, outerName(file), folder)
			}
			if file%filesPerDir == 0 && err == nil {
				inner, err = t.Create(outer.Ino, innerName(file), folder)
			}
			if err == nil {
				_, err = t.Create(inner.Ino, fileName(file), tree.Node{Mode: 0o644})
			}
		}
		return errors.Join(err, ctx.Err())
	})
}
