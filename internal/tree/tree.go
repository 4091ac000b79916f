// Package tree implements files and names over the metadata store and the log of
// data: every file operation, with no mount. It checks no permissions, which is
// the kernel's job.
//
// Each operation takes effect in one update of the store, so a crash shows it
// whole or not at all; only a write can leave a prefix. No view or update does more
// than a bounded amount of work, since it holds up every other file. Errors that
// are the caller's to report are, or wrap, a syscall.Errno.
package tree

import (
	"math"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/metadata"
)

// The records that callers meet.
type (
	// Ino names an inode.
	Ino = metadata.Ino
	// Attr is what stat(2) shows of an inode.
	Attr = metadata.Attr
	// Time is a file time.
	Time = metadata.Time
)

// Root is the root directory.
const Root = metadata.RootIno

// The limits of a file.
const (
	MaxNameBytes   = 255
	MaxTargetBytes = 4095
	MaxFileBytes   = math.MaxInt64
)

// directoryBytes is the size that every directory shows. Some programs take a
// size of zero for a pseudo-filesystem.
const directoryBytes = 4096

// One update removes at most stepExtents extents and adds as many, which takes a few
// milliseconds. Each costs about extentBytes of the journal.
const (
	stepExtents = 1024
	extentBytes = 64
)

// Data is the log that holds the bytes of files.
type Data interface {
	// Append copies p, of at most 4 MiB, to the log. It may wait for room.
	Append(p []byte, from stripelog.Source) (stripelog.Stored, error)
	// BeginRead keeps every span that is mapped now readable until the reading ends.
	BeginRead() catalog.Reading
	// Read fills p with a span. It waits on disks, so it is never called inside
	// a view or an update.
	Read(s metadata.Span, p []byte) error
	// Update is the only way to change records. It may wait for a commit or for room,
	// and may run fn again.
	Update(c space.Class, fn func(*metadata.Tx) error) error
	// Fits returns ENOSPC unless this much more data would fit.
	Fits(bytes int64) error
}

// Tree is the files of one volume. It is safe for concurrent use.
type Tree struct {
	store       *metadata.Store
	data        Data
	refs        references
	generations generations
	writes      *scatter.Watch
	turnstile   turnstile
	cache       atomic.Pointer[Cache]
	pastExtents *cache.Cache[stretch, metadata.Extent]
	// moving is held around a rename from one directory to another, so that the
	// ancestry which it has checked stays as it is.
	moving sync.Mutex
	// stepExtents is less than the constant in tests.
	stepExtents int
}

// Init makes the root directory of a new volume.
func Init(tx *metadata.Tx, uid, gid uint32) error {
	root, err := newInode(Node{Mode: syscall.S_IFDIR | 0o755, UID: uid, GID: gid})
	if err == nil {
		root.Ino, err = tx.NewIno()
	}
	if err != nil {
		return err
	}
	root.Nlink, root.Parent = 2, Root
	tx.PutInode(&root)
	markBacklinksDone(tx)
	return nil
}

// New returns the tree that a store describes.
func New(s *metadata.Store, d Data) *Tree {
	return &Tree{
		store: s, data: d, writes: scatter.NewWatch(), refs: references{held: map[Ino]reference{}, due: map[Ino]bool{}},
		pastExtents: cache.New[stretch, metadata.Extent](pastExtentsBytes), stepExtents: stepExtents,
	}
}

// Writes is what is known of the files that are being written.
func (t *Tree) Writes() *scatter.Watch { return t.writes }

// Count returns the number of inodes.
func (t *Tree) Count() (inodes uint64, err error) {
	err = t.store.View(func(tx *metadata.Tx) error {
		inodes, err = tx.InodeCount()
		return err
	})
	return inodes, err
}

// update runs fn, which may be run again, as one change.
func (t *Tree) update(c space.Class, fn func(*metadata.Tx) error) error {
	freed := t.refs.freed.Load()
	err := t.data.Update(c, fn)
	if c == space.Grows && t.mayFitNow(err, freed) {
		err = t.data.Update(c, fn)
	}
	return err
}

// inodeFunc works on one inode inside a view or an update. It may be run again.
type inodeFunc func(*metadata.Tx, *metadata.Inode) error

// view shows fn an inode as the volume does.
func (t *Tree) view(ino Ino, fn inodeFunc) error {
	if t.refs.isRetired(ino) {
		return ErrReplaced
	}
	return t.store.View(func(tx *metadata.Tx) error {
		in, err := load(tx, t.shown(tx, ino))
		if err != nil {
			return err
		}
		return fn(tx, &in)
	})
}

// edit lets fn change one inode, and stores the result.
func edit(tx *metadata.Tx, ino Ino, fn inodeFunc) error {
	in, err := load(tx, ino)
	if err != nil {
		return err
	}
	if err := fn(tx, &in); err != nil {
		return err
	}
	tx.PutInode(&in)
	return nil
}

// loadDir returns a directory whose entries are to change.
func loadDir(tx *metadata.Tx, ino Ino) (metadata.Inode, error) {
	dir, err := load(tx, ino)
	switch {
	case err != nil:
		return dir, err
	case !isDir(&dir):
		return dir, syscall.ENOTDIR
	case dir.Nlink == 0:
		return dir, syscall.ENOENT
	}
	return dir, nil
}

func isDir(in *metadata.Inode) bool { return in.Type() == syscall.S_IFDIR }

func checkRegular(in *metadata.Inode) error {
	switch in.Type() {
	case syscall.S_IFREG:
		return nil
	case syscall.S_IFDIR:
		return syscall.EISDIR
	default:
		return syscall.EINVAL
	}
}

// touch records a change of content.
func touch(in *metadata.Inode, now Time) { in.Mtime, in.Ctime = now, now }
