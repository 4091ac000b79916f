package snapshot

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"syscall"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// The kernel has cached the files as they were shown during a rewrite. Dropping that waits for
// locks which programs hold over their calls, and those calls may be waiting for the tree. So
// it takes two passes over what has changed. The first, while the tree is still seized, has
// old dirty pages refused. The second comes once the seat is vacant, and drops the rest.

// reveal follows the update that has ended a rewrite. It makes that durable and releases the tree.
// The caller must vacate the seat and call refresh, which calls done. Inodes after sameUpTo may
// be other files than before.
func (k *Keeper) reveal(shown history.Snapshot, sameUpTo tree.Ino, done func()) (refresh func() error, err error) {
	k.refreshing.Add(1)
	cache := k.Tree.Cache()
	var outdated []tree.Ino
	err = errors.Join(k.Sync(), k.eachHeld(shown, func(ino tree.Ino, _ *history.Walk) error {
		var before, after tree.File
		err := k.Store.View(func(tx *metadata.Tx) error {
			// A malformed record counts as none, and a failure of the index spoils the view.
			before, _, _ = tree.FileOf(tx, shown, ino)
			after, _, _ = tree.FileOf(tx, history.Present, ino)
			return nil
		})
		touched := before.Size != after.Size || before.Mtime != after.Mtime || before.Ctime != after.Ctime
		k.Tree.Outdate(ino, before.Size != after.Size, before.Type() != after.Type() || ino > sameUpTo || cache.OwnsSizes() && after.Type() == syscall.S_IFREG && touched)
		outdated = append(outdated, ino)
		return err
	}))
	k.release()
	return func() error {
		defer k.refreshing.Add(-1)
		defer done()
		for _, ino := range outdated {
			cache.DropFile(ino)
			k.Tree.Refreshed(ino)
		}
		return k.eachHeld(shown, func(ino tree.Ino, walk *history.Walk) error {
			if _, known := slices.BinarySearch(outdated, ino); !known {
				cache.DropFile(ino)
			}
			return k.dropNames(shown, ino, walk)
		})
	}, err
}

// eachHeld calls fn with the inodes that have changed since a snapshot, and that the kernel knows.
func (k *Keeper) eachHeld(shown history.Snapshot, fn func(tree.Ino, *history.Walk) error) error {
	walk := history.NewWalk(k.records(), shown, history.Present, 0)
	return walk.Files(func(ino uint64) error {
		if tree.Ino(ino) != tree.Root && !k.Tree.Held(tree.Ino(ino)) {
			return nil
		}
		return fn(tree.Ino(ino), walk)
	})
}

// dropNames drops the entries of a directory that have changed, and the names of a retired inode.
func (k *Keeper) dropNames(shown history.Snapshot, ino tree.Ino, walk *history.Walk) error {
	cache := k.Tree.Cache()
	if k.Tree.Retired(ino) {
		names, err := k.Tree.Names(ino, math.MaxInt)
		if err != nil {
			return err
		}
		for _, n := range names {
			cache.DropName(n.Dir, n.Name)
		}
	}
	for {
		item, err := walk.Next(uint64(ino))
		if item == nil {
			return err
		}
		if item.Kind() != fields.Entry || len(item.Rest()) != 8 {
			continue
		}
		var before, after []metadata.Entry
		if err := k.Store.View(func(tx *metadata.Tx) error {
			// A malformed record has no names, and a failure of the index spoils the view.
			cookie := int64(binary.BigEndian.Uint64(item.Rest()))
			before, _ = tx.EntriesAt(tree.In(shown, ino), cookie)
			after, _ = tx.EntriesAt(ino, cookie)
			return nil
		}); err != nil {
			return err
		}
		for i := range before {
			before[i].Ino = tree.Live(before[i].Ino)
		}
		for _, e := range slices.Concat(before, after) {
			if slices.Contains(before, e) != slices.Contains(after, e) {
				cache.DropName(ino, e.Name)
			}
		}
	}
}
