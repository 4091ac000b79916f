package tree

import (
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/metadata"
)

// Cache is the kernel's, of a tree that is mounted. All changes but those of a Rewriter pass
// through it.
type Cache interface {
	// Flush returns once the tree has all that programs have written.
	Flush() error
	// DropFile forgets an inode's attributes and pages, and DropName a name or its absence.
	// Both may wait for operations on the tree.
	DropFile(Ino)
	DropName(dir Ino, name string)
	// OwnsSizes reports whether the cache goes by its own size and times of a regular file.
	OwnsSizes() bool
}

// UseCache names the tree's cache, or with nil says that it has none any more.
func (t *Tree) UseCache(c Cache) { t.cache.Store(&c) }

// Cache returns one that does nothing if the tree is not mounted.
func (t *Tree) Cache() Cache {
	if c := t.cache.Load(); c != nil && *c != nil {
		return *c
	}
	return noCache{}
}

type noCache struct{}

func (noCache) Flush() error         { return nil }
func (noCache) DropFile(Ino)         {}
func (noCache) DropName(Ino, string) {}
func (noCache) OwnsSizes() bool      { return false }

// ErrReplaced is the error of a file that stayed open while a rollback or a receive took it away,
// or while its snapshot was deleted.
var ErrReplaced = fmt.Errorf("the file has been replaced, and must be opened again: %w", syscall.ESTALE)

// Held reports whether the kernel knows of an inode.
func (t *Tree) Held(ino Ino) bool {
	t.refs.mu.Lock()
	defer t.refs.mu.Unlock()
	return t.refs.held[ino].count > 0
}

// Outdate says that what is cached of an inode is from before a rewrite, so that its dirty pages
// are not to be stored until Refreshed. With retire, the kernel's inode is past saving. It then
// fails all calls, and the next lookup shows the kernel another generation.
func (t *Tree) Outdate(ino Ino, resized, retire bool) {
	t.refs.edit(ino, func(ref *reference) {
		if ref.outdated, ref.resized = true, ref.resized || resized; retire {
			ref.retired, ref.renewals = true, ref.renewals+1
		}
	})
	t.refs.rewritten.Store(true)
}

// AppendOffset returns where an append belongs that the cache has put at the end which it knows.
// It goes on with a size from before a rewrite until something makes it ask for the attributes.
func (t *Tree) AppendOffset(ino Ino, offset int64) int64 {
	if !t.refs.marks(ino).resized {
		return offset
	}
	size := offset
	// The write meets any failure too.
	_ = t.view(ino, func(_ *metadata.Tx, in *metadata.Inode) error { size = in.Size; return nil })
	if size == offset {
		t.refs.edit(ino, func(ref *reference) { ref.resized = false })
	}
	return size
}

// Retired reports whether Outdate has retired an inode, and no lookup has followed.
func (t *Tree) Retired(ino Ino) bool { return t.refs.isRetired(ino) }

// Refreshed says that the cache has dropped an inode.
func (t *Tree) Refreshed(ino Ino) { t.refs.edit(ino, func(ref *reference) { ref.outdated = false }) }

func (r *references) edit(ino Ino, fn func(*reference)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if ref, ok := r.held[ino]; ok {
		fn(&ref)
		r.held[ino] = ref
	}
}

// marks returns a reference for the sake of what Outdate has done to it.
func (r *references) marks(ino Ino) reference {
	if !r.rewritten.Load() {
		return reference{}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held[ino]
}

func (r *references) isRetired(ino Ino) bool { return r.marks(ino).retired }
