// Package index answers lookups from a badger database in the state directory.
//
// A damaged badger can lose a key, or return an older value, and report nothing.
// So records are not its keys. They are packed into sorted pages that form a
// tree, in which each page carries its children's checksums. Every answer, even
// "no such key", is then checked all the way from the root. A page is one badger
// value, so a scan needs no iterator and never steps over deleted keys.
//
// Pages that badger cannot safely take, because its directory is full or gone,
// wait in memory.
package index

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/seal"
)

// ErrDamaged means that the index has to be rebuilt.
var ErrDamaged = errors.New("the index is damaged")

const (
	// rootID is the value that leads to the pages, whose ids start at 1.
	rootID      = 0
	rootVersion = 2
	// inTablesVersion has the same pages, but in badger's tables. Such an index is copied.
	inTablesVersion = 1
	rootBytes       = 1 + 1 + len(disk.VolumeID{}) + refBytes + 8 + 8
)

// Index holds the newest Tree. One goroutine at a time may call its methods,
// except for Problem.
type Index struct {
	volume disk.VolumeID
	// box seals the pages of an encrypted volume. The root has no record in it.
	box     *seal.Box
	storage *storage
	cache   *cache.Cache[uint64, *page]

	tree   Tree
	lastID uint64
	// dead pages belong only to older trees.
	dead []uint64
	pins atomic.Int32
}

// New returns an empty index that will be kept under dir, or in memory if dir is "".
func New(dir string, volume disk.VolumeID, box *seal.Box) *Index {
	x := &Index{volume: volume, box: box, cache: cache.New[uint64, *page](minCacheBytes), storage: newStorage(dir)}
	x.tree.index = x
	return x
}

// Tree returns the records as of the last Apply.
func (x *Index) Tree() Tree { return x.tree }

// Pin is Tree, for a reader that goes on through later changes until it calls unpin.
func (x *Index) Pin() (t Tree, unpin func()) {
	x.pins.Add(1)
	return x.tree, func() { x.pins.Add(-1) }
}

// Apply makes changes that are sorted by key, each key once. After an error the
// index is as it was.
func (x *Index) Apply(changes []journal.Change) error {
	if len(changes) == 0 {
		return nil
	}
	w := rewrite{index: x, bytes: x.tree.bytes}
	t, err := w.tree(x.tree, changes)
	if err != nil {
		return err
	}
	x.setTree(t)
	x.dead = append(x.dead, w.dead...)
	return nil
}

func (x *Index) setTree(t Tree) {
	x.tree = t
	x.cache.Resize(cacheBytesFor(t.bytes))
}

// Release declares that no older Tree is in use, unless pinned.
func (x *Index) Release() {
	if x.pins.Load() == 0 {
		x.cache.Remove(x.dead...)
		x.storage.remove(x.dead)
		x.dead = nil
	}
}

// Save is Release, and makes the newest tree what Open finds, with its mark. If
// it cannot, Problem says why.
func (x *Index) Save(mark journal.Mark) {
	x.Release()
	x.storage.rooted = true
	x.storage.save(x.encodeRoot(rootVersion, mark))
}

func (x *Index) encodeRoot(version byte, mark journal.Mark) []byte {
	p := append([]byte{version, byte(x.tree.height)}, x.volume[:]...)
	p = le.AppendUint64(le.AppendUint64(x.tree.root.encode(p), x.lastID), uint64(x.tree.bytes))
	p = append(p, mark.Encode()...)
	return le.AppendUint64(p, xxhash.Sum64(p))
}

func (x *Index) parseRoot(p []byte) (journal.Mark, error) {
	end := len(p) - 8
	switch {
	case end < rootBytes || xxhash.Sum64(p[:end]) != le.Uint64(p[end:]):
		return journal.Mark{}, errors.New("its root fails its checksum")
	case p[0] != rootVersion && p[0] != inTablesVersion || p[1] > maxHeight:
		return journal.Mark{}, fmt.Errorf("it has version %d", p[0])
	case disk.VolumeID(p[2:18]) != x.volume:
		return journal.Mark{}, errors.New("it is another volume's")
	}
	x.setTree(Tree{index: x, height: int(p[1]), root: refOf(p[18:]), bytes: int64(le.Uint64(p[42:]))})
	x.lastID = le.Uint64(p[34:])
	return journal.ParseMark(p[rootBytes:end])
}

// Check fails with ErrDamaged if the files have been deleted or changed from
// outside. One call looks at only a few of them, so call it every few seconds.
func (x *Index) Check() error { return x.storage.tend((*database).check) }

// Compact frees the space of deleted pages, if that is due, and learns where the others lie.
// After the first call it costs nothing until there is a write. It fails only with ErrDamaged.
func (x *Index) Compact() error { return x.storage.tend((*database).compact) }

// Problem says why the index is not being saved, or is "".
func (x *Index) Problem() string { return x.storage.problem() }

// Rooted reports whether the index was found, or Save was called. Otherwise no Open can find it.
func (x *Index) Rooted() bool { return x.storage.rooted }

// Saved reports whether the index has a database, and all that it was given is in it.
func (x *Index) Saved() bool { return x.storage.db != nil && x.Problem() == "" }

// Close keeps what was saved. Trees must not be used afterwards.
func (x *Index) Close() error {
	if db := x.storage.take(); db != nil {
		return db.close()
	}
	return nil
}

// Discard removes the index, or without a permit just closes it. Trees still in use
// find it damaged.
func (x *Index) Discard(permit gate.Permit) {
	if db := x.storage.take(); db != nil && permit.Do(func() error { return db.destroy(permit) }) != nil {
		_ = db.close() // the next Open judges it
	}
}
