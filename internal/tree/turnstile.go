package tree

import (
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// A rollback or a receive replaces the live files in many updates, and must seem to do so in one.
// So it seizes the tree. From then on no other operation changes a file, and those that read are
// shown the snapshot that history.Rewrite names.

// turnstile lets the operations that change files in, unless the tree is seized.
type turnstile struct {
	// lock is held to read by each such operation, and to write while the tree is seized.
	lock   sync.RWMutex
	seized atomic.Bool
	await  func() error
}

// OnSeized is called once, before the tree is shared. An operation that finds the tree seized
// calls await, and fails with its error or else tries again.
func (t *Tree) OnSeized(await func() error) { t.turnstile.await = await }

// Seize waits for the operations that are changing files, and keeps out all others.
func (t *Tree) Seize() {
	t.turnstile.lock.Lock()
	t.turnstile.seized.Store(true)
}

// Release undoes Seize. Any goroutine may call it.
func (t *Tree) Release() {
	t.turnstile.seized.Store(false)
	t.turnstile.lock.Unlock()
}

// enter begins an operation that changes inodes. Unless it fails, leave must follow.
func (t *Tree) enter(inos ...Ino) error {
	if slices.ContainsFunc(inos, IsPast) {
		return syscall.EROFS
	}
	for !t.turnstile.lock.TryRLock() {
		if err := t.turnstile.await(); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(inos, t.refs.isRetired) {
		t.leave()
		return ErrReplaced
	}
	return nil
}

func (t *Tree) leave() { t.turnstile.lock.RUnlock() }

// Change makes an update that needs the live files to be what the volume shows.
func (t *Tree) Change(c space.Class, fn func(*metadata.Tx) error) error {
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	return t.update(c, fn)
}

// shown returns the inode to read for one that was asked for.
func (t *Tree) shown(tx *metadata.Tx, asked Ino) Ino {
	if !t.turnstile.seized.Load() || IsPast(asked) {
		return asked
	}
	if w, ok, _ := history.RewriteOf((*engine.Tx)(tx)); ok { // a failure spoils the transaction
		return Ino(fields.InSnapshot(w.Shown, uint64(asked)))
	}
	return asked
}

// asAsked undoes shown for an inode that was reached from the one asked for.
func asAsked(asked, found Ino) Ino {
	if IsPast(asked) || isAboveSnapshots(found) {
		return found
	}
	return Live(found)
}
