package tree

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// orphanPage bounds the orphans listed at once.
	orphanPage = 1024
	// forgetWithin covers the kernel's notice that an unlinked file is not in use.
	forgetWithin = 20 * time.Millisecond
)

type reference struct {
	count uint64
	// spared is a hint that the inode has no name. Reap checks it.
	spared bool
	// These are Outdate's.
	outdated, retired, resized bool
	renewals                   uint32
}

// references mirrors the kernel's lookup counts, so it is bounded by the
// kernel's cache of inodes. Its lock is taken inside updates, never around them.
type references struct {
	mu   sync.Mutex
	held map[Ino]reference
	// due lists the inodes whose last reference has gone and that Reap is yet to delete.
	due map[Ino]bool
	// lastSpared is when a held inode last lost its name.
	lastSpared time.Time
	// freed counts the steps of Reap.
	freed atomic.Uint64
	// rewritten is set by the first Outdate.
	rewritten atomic.Bool
}

// spare reports whether a nameless inode is held, and if so has the last Forget
// ask for its reaping.
func (r *references) spare(ino Ino) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	ref, ok := r.held[ino]
	if ok {
		ref.spared = true
		r.held[ino] = ref
		r.lastSpared = time.Now()
	}
	return ok
}

// Hold adds a reference to an inode, which keeps it alive without a name.
func (t *Tree) Hold(ino Ino) {
	t.refs.mu.Lock()
	defer t.refs.mu.Unlock()
	ref := t.refs.held[ino]
	ref.count++
	if ref.retired {
		ref.retired, ref.outdated = false, false
	}
	t.refs.held[ino] = ref
}

// Forget drops n references, and reports whether the inode is now due for Reap.
func (t *Tree) Forget(ino Ino, n uint64) (reap bool) {
	t.refs.mu.Lock()
	defer t.refs.mu.Unlock()
	ref := t.refs.held[ino]
	if ref.count > n {
		ref.count -= n
		t.refs.held[ino] = ref
		return false
	}
	delete(t.refs.held, ino)
	if ref.spared {
		t.refs.due[ino] = true
	}
	return ref.spared
}

// ForgetAll drops every reference, and reaps the inodes that lived by them.
func (t *Tree) ForgetAll() error {
	t.refs.mu.Lock()
	held := t.refs.held
	t.refs.held = map[Ino]reference{}
	t.refs.mu.Unlock()
	for ino, ref := range held {
		if ref.spared {
			if err := t.Reap(ino); err != nil {
				return err
			}
		}
	}
	return nil
}

// Reap clears an inode's void, and deletes the inode if it is neither named nor
// held. What an error leaves undone, the next mount finishes. It does nothing to a
// tree that is seized, whose release is to be followed by ReapOrphans.
func (t *Tree) Reap(ino Ino) error {
	if !t.turnstile.lock.TryRLock() {
		return nil
	}
	defer t.leave()
	return t.reap(ino)
}

func (t *Tree) reap(ino Ino) error {
	defer func() {
		t.refs.mu.Lock()
		defer t.refs.mu.Unlock()
		delete(t.refs.due, ino)
	}()
	for {
		if done, err := t.reapStep(ino); done || err != nil {
			return err
		}
	}
}

// reapStep is one update of Reap.
func (t *Tree) reapStep(ino Ino) (done bool, err error) {
	defer t.refs.freed.Add(1)
	err = t.update(space.Frees, func(tx *metadata.Tx) error {
		in, ok, err := tx.Inode(ino)
		switch done = !ok; {
		case err != nil:
			return recordError{err}
		case ok:
			done, err = t.cleanUp(tx, &in)
		}
		return err
	})
	return done, err
}

// mayFitNow reports whether a change that failed with err is worth another try, having
// begun at this count of freed. The kernel lets go of a file after unlink(2) has returned,
// so the program's next call can overtake the deletion that makes room for it.
func (t *Tree) mayFitNow(err error, freed uint64) bool {
	if !errors.Is(err, syscall.ENOSPC) {
		return false
	}
	t.refs.mu.Lock()
	forgotten := t.refs.lastSpared.Add(forgetWithin)
	t.refs.mu.Unlock()
	time.Sleep(time.Until(forgotten))
	t.refs.mu.Lock()
	due := slices.Sorted(maps.Keys(t.refs.due))
	t.refs.mu.Unlock()
	for _, ino := range due {
		_ = t.Reap(ino) // whoever forgot the inode reaps it too, and reports a failure
	}
	return t.refs.freed.Load() != freed
}

// ReapOrphans finishes what a crash interrupted. It spares inodes that are held,
// and passes over those whose records are malformed.
func (t *Tree) ReapOrphans() error {
	var firstErr error
	for after := Ino(0); ; {
		var page []Ino
		err := t.store.View(func(tx *metadata.Tx) (err error) {
			page, err = tx.Orphans(after, orphanPage)
			return err
		})
		if err != nil || len(page) == 0 {
			return errors.Join(firstErr, err)
		}
		for _, after = range page {
			if err := t.Reap(after); firstErr == nil && !isRecordError(err) {
				firstErr = err
			}
		}
	}
}

// cleanUp takes one bounded step on an orphan, and stores or deletes it.
func (t *Tree) cleanUp(tx *metadata.Tx, in *metadata.Inode) (done bool, err error) {
	if in.Nlink == 0 && in.Flags&metadata.Dying == 0 && !t.refs.spare(in.Ino) {
		in.Flags |= metadata.Dying
		if in.MappedBytes > 0 {
			in.Void = metadata.Range{End: MaxFileBytes}
		}
	}
	if err := t.clearVoid(tx, in); err != nil {
		return false, recordError{err}
	}
	done = in.Void.Empty()
	if done && in.Flags&metadata.Dying != 0 {
		if done, err = t.shedXattrs(tx, in); err != nil {
			return false, err
		}
		if done {
			tx.SetOrphan(in.Ino, false)
			scatter.Unmark((*engine.Tx)(tx), uint64(in.Ino))
			return true, tx.DeleteInode(in)
		}
	}
	if done && in.Nlink > 0 {
		tx.SetOrphan(in.Ino, false)
	}
	tx.PutInode(in)
	return done, nil
}

// shedXattrs removes a step's worth of a dying inode's extended attributes, and
// reports whether those were the last.
func (t *Tree) shedXattrs(tx *metadata.Tx, in *metadata.Inode) (done bool, err error) {
	names, err := tx.XattrNames(in)
	if err != nil {
		return false, err
	}
	var stepBytes int
	for _, name := range names {
		if stepBytes >= t.stepExtents*extentBytes {
			return false, nil
		}
		stepBytes += len(name) + extentBytes
		if _, err := tx.RemoveXattr(in, name); err != nil {
			return false, err
		}
	}
	return true, nil
}
