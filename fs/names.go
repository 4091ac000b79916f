package fs

import (
	"errors"
	"os"
	"syscall"

	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/tree"
)

// names answers the requests on directories and their entries. The kernel
// keeps an inode until it has forgotten every entry that it was given for it,
// so the tree holds the inode once for each.
type names struct {
	*replier
	tree        *tree.Tree
	cache       *pageCache
	skipOpendir bool
}

func (n *names) serve(request fuse.Request) (known bool) {
	h := request.Hdr()
	node := tree.Ino(h.Node)
	switch r := request.(type) {
	case *fuse.LookupRequest:
		n.lookup(r)
	case *fuse.ForgetRequest:
		n.forget(h.Node, r.N)
	case *fuse.BatchForgetRequest:
		for _, item := range r.Forget {
			n.forget(item.NodeID, item.N)
		}
	case *fuse.CreateRequest:
		attr, err := n.tree.Create(node, r.Name, newNode(h, r.Mode, r.Umask))
		if err == nil {
			n.tree.Hold(attr.Ino)
		}
		n.opened(h, &attr, r.Flags, err)
	case *wire.Tmpfile:
		attr, err := n.tree.Tmpfile(node, tree.Node{Mode: r.Mode, Umask: r.Umask, UID: h.Uid, GID: h.Gid})
		n.opened(h, &attr, r.Flags, err)
	case *fuse.MkdirRequest:
		n.create(h, r.Name, newNode(h, r.Mode, r.Umask))
	case *fuse.MknodRequest:
		special := newNode(h, r.Mode, r.Umask)
		special.Rdev = r.Rdev
		n.create(h, r.Name, special)
	case *fuse.SymlinkRequest:
		n.create(h, r.NewName, tree.Node{Mode: syscall.S_IFLNK | 0o777, UID: h.Uid, GID: h.Gid, Target: r.Target})
	case *fuse.ReadlinkRequest:
		target, err := n.tree.Readlink(node)
		n.answer(h, []byte(target), err)
	case *fuse.LinkRequest:
		attr, err := n.tree.Link(tree.Ino(r.OldNode), node, r.NewName)
		n.entry(h, &attr, err)
	case *fuse.RemoveRequest:
		n.remove(r)
	case *fuse.RenameRequest:
		n.rename(r, 0)
	case *wire.Rename2:
		n.rename(&r.RenameRequest, r.Flags)
	case *wire.ReadDirPlus:
		n.list(r)
	case *fuse.OpenRequest:
		n.open(r)
	default:
		return false
	}
	return true
}

func newNode(caller *fuse.Header, mode, umask os.FileMode) tree.Node {
	return tree.Node{Mode: unixMode(mode), Umask: uint32(umask), UID: caller.Uid, GID: caller.Gid}
}

func (n *names) lookup(r *fuse.LookupRequest) {
	attr, err := n.tree.Lookup(tree.Ino(r.Node), r.Name)
	if lost, ok := errors.AsType[*tree.LostError](err); ok {
		n.warn("a name has no file", r.Node, lost)
		n.tree.Hold(lost.Entry.Ino)
		n.answer(&r.Header, wire.AppendLostEntry(nil, lost.Entry.Ino), nil)
		return
	}
	if err != nil && errnoOf(err) == syscall.ENOENT {
		attr, err = tree.Attr{}, nil
	}
	if err == nil && (attr.Ino == 0 || tree.IsPast(attr.Ino)) && tree.ComesAndGoes(tree.Ino(r.Node), r.Name) {
		n.entryBy(wire.AppendPassingEntry, &r.Header, &attr, nil)
		return
	}
	n.entry(&r.Header, &attr, err)
}

func (n *names) create(h *fuse.Header, name string, node tree.Node) {
	attr, err := n.tree.Create(tree.Ino(h.Node), name, node)
	n.entry(h, &attr, err)
}

// entryForm is one of wire's ways to append an entry.
type entryForm func(b []byte, attr *tree.Attr, generation uint32) []byte

func (n *names) entry(h *fuse.Header, attr *tree.Attr, err error) {
	n.entryBy(wire.AppendEntry, h, attr, err)
}

func (n *names) entryBy(form entryForm, h *fuse.Header, attr *tree.Attr, err error) {
	var entry []byte
	if err == nil {
		entry, err = n.appendEntry(form, make([]byte, 0, wire.EntryBytes), attr)
	}
	if err == nil && attr.Ino != 0 {
		n.tree.Hold(attr.Ino)
	}
	n.answer(h, entry, err)
}

func (n *names) appendEntry(form entryForm, b []byte, attr *tree.Attr) (_ []byte, err error) {
	var generation uint32
	if attr.Ino != 0 {
		generation, err = n.tree.Generation(attr.Ino)
	}
	return form(b, attr, generation), err
}

// opened answers with a new file that is already held.
func (n *names) opened(h *fuse.Header, attr *tree.Attr, flags fuse.OpenFlags, err error) {
	var entry []byte
	if err == nil {
		entry, err = n.appendEntry(wire.AppendEntry, make([]byte, 0, wire.EntryBytes+wire.OpenBytes), attr)
	}
	if err != nil {
		n.fail(h, err)
		return
	}
	n.answer(h, n.cache.open(entry, attr.Ino, flags), nil)
}

func (n *names) open(r *fuse.OpenRequest) {
	switch {
	case !r.Dir && !r.Flags.IsReadOnly() && tree.IsPast(tree.Ino(r.Node)):
		n.fail(&r.Header, syscall.EROFS)
	case !r.Dir && n.tree.Retired(tree.Ino(r.Node)):
		// The kernel then looks the name up afresh.
		n.fail(&r.Header, tree.ErrReplaced)
	case !r.Dir:
		n.answer(&r.Header, n.cache.open(make([]byte, 0, wire.OpenBytes), tree.Ino(r.Node), r.Flags), nil)
	case n.skipOpendir:
		// A listing needs no state, and after this the kernel stops asking.
		n.fail(&r.Header, syscall.ENOSYS)
	default:
		n.answer(&r.Header, wire.AppendOpen(nil, 0, wire.KeepCache|wire.CacheDir), nil)
	}
}

func (n *names) forget(node fuse.NodeID, count uint64) {
	if !n.tree.Forget(tree.Ino(node), count) {
		return
	}
	if err := n.tree.Reap(tree.Ino(node)); err != nil {
		n.warn("a deleted file keeps its space until the next mount", node, err)
	}
}

func (n *names) remove(r *fuse.RemoveRequest) {
	remove := n.tree.Unlink
	if r.Dir {
		remove = n.tree.Rmdir
	}
	n.answer(&r.Header, nil, remove(tree.Ino(r.Node), r.Name))
}

func (n *names) rename(r *fuse.RenameRequest, flags uint32) {
	n.answer(&r.Header, nil, n.tree.RenameAs(r.Uid, r.Gid, tree.Ino(r.Node), r.OldName, tree.Ino(r.NewDir), r.NewName, flags))
}

// list always sends attributes. Left to choose, the kernel would ask for them
// only on the first page, and ls -l and rm -r would look up the rest one by one.
func (n *names) list(r *wire.ReadDirPlus) {
	const mostBytes = 64 << 10
	size := int(min(r.Size, mostBytes))
	entries, err := n.tree.ReadDir(tree.Ino(r.Node), r.Cookie, size/(wire.EntryBytes+wire.DirentBytes(1)), true)
	if err != nil {
		n.fail(&r.Header, err)
		return
	}
	form := wire.AppendEntry
	if tree.Ino(r.Node) == tree.SnapshotsDir {
		form = wire.AppendPassingEntry
	}
	page := buffer.Get(size)[:0]
	defer buffer.Put(page)
	for i := range entries {
		e := &entries[i]
		if len(page)+wire.EntryBytes+wire.DirentBytes(len(e.Name)) > size {
			break
		}
		withEntry, err := n.appendEntry(form, page, &e.Attr)
		if err != nil {
			// With no attributes the kernel looks the name up, which reports the error.
			withEntry = wire.AppendEntry(page, &tree.Attr{}, 0)
		} else if e.Attr.Ino != 0 { // not ".", ".." or a lost file
			n.tree.Hold(e.Ino)
		}
		page = wire.AppendDirent(withEntry, e.Name, e.Ino, e.Type, e.Cookie)
	}
	n.answer(&r.Header, page, nil)
}
