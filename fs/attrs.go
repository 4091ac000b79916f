package fs

import (
	"errors"
	"os"
	"syscall"
	"time"

	"bazil.org/fuse"

	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/tree"
)

var errLost = errors.New("the file's record is lost")

// attrs answers the requests on the attributes of files and of the volume.
type attrs struct {
	*replier
	tree   *tree.Tree
	cache  *pageCache
	volume Volume
}

func (a *attrs) serve(request fuse.Request) (known bool) {
	var attr tree.Attr
	var err error
	switch r := request.(type) {
	case *fuse.GetattrRequest:
		attr, err = a.get(r)
	case *fuse.SetattrRequest:
		attr, err = a.set(r)
	case *fuse.StatfsRequest:
		a.statfs(r)
		return true
	default:
		return false
	}
	if errors.Is(err, syscall.ESTALE) && !errors.Is(err, tree.ErrReplaced) {
		// Nothing else deletes an inode that the kernel knows of.
		err = errLost
	}
	a.answer(request.Hdr(), wire.AppendAttr(make([]byte, 0, wire.EntryBytes), &attr), err)
	return true
}

func (a *attrs) get(r *fuse.GetattrRequest) (tree.Attr, error) {
	writing := r.Flags&fuse.GetattrFh != 0 && r.Handle != readingHandle
	if err := a.cache.lateError(tree.Ino(r.Node), writing); err != nil {
		return tree.Attr{}, err
	}
	return a.tree.GetAttr(tree.Ino(r.Node))
}

func (a *attrs) set(r *fuse.SetattrRequest) (tree.Attr, error) {
	size := int64(r.Size)
	mode := unixMode(r.Mode) &^ syscall.S_IFMT
	// The kernel also fills in the times that it flags as "now".
	atime, mtime, ctime := treeTime(r.Atime), treeTime(r.Mtime), treeTime(r.Ctime)
	change := tree.Change{
		Mode:           given(r.Valid.Mode(), &mode),
		UID:            given(r.Valid.Uid(), &r.Uid),
		GID:            given(r.Valid.Gid(), &r.Gid),
		Size:           given(r.Valid.Size(), &size),
		Atime:          given(r.Valid.Atime(), &atime),
		Mtime:          given(r.Valid.Mtime(), &mtime),
		Ctime:          given(r.Valid&wire.SetattrCtime != 0, &ctime),
		DropPrivileges: r.Valid&wire.SetattrKillSuidgid != 0,
	}
	if r.Valid&^(wire.SetattrCtime|fuse.SetattrHandle) == 0 {
		var err error
		if change.DropPrivileges, err = a.impliesDrop(&r.Header); err != nil {
			return tree.Attr{}, err
		}
	}
	return a.tree.SetAttr(tree.Ino(r.Node), change)
}

// impliesDrop reads a SETATTR that sets nothing. It is all that the kernel
// sends when fallocate, copy_file_range or chown(-1, -1) must clear setuid, and
// for the last of these the kernel has not checked that the caller may.
func (a *attrs) impliesDrop(h *fuse.Header) (bool, error) {
	const setgidProgram = syscall.S_ISGID | syscall.S_IXGRP
	attr, err := a.tree.GetAttr(tree.Ino(h.Node))
	privileged := attr.Mode&syscall.S_ISUID != 0 || attr.Mode&setgidProgram == setgidProgram
	switch {
	case err != nil || !privileged || attr.Type() == syscall.S_IFDIR:
		return false, err
	case h.Uid == 0 || h.Uid == attr.UID || a.cache.writersOf(attr.Ino).count > 0:
		return true, nil
	}
	return false, syscall.EPERM
}

func given[T uint32 | int64 | tree.Time](valid bool, value *T) *T {
	if !valid {
		return nil
	}
	return value
}

// treeTime is exact even where time.Time has overflowed, since Unix undoes that.
func treeTime(t time.Time) tree.Time {
	return tree.Time{Sec: t.Unix(), Nsec: uint32(t.Nanosecond())}
}

var modeBits = []struct {
	mask, match os.FileMode
	bits        uint32
}{
	{os.ModeType, 0, syscall.S_IFREG},
	{os.ModeType, os.ModeDir, syscall.S_IFDIR},
	{os.ModeType, os.ModeSymlink, syscall.S_IFLNK},
	{os.ModeType, os.ModeNamedPipe, syscall.S_IFIFO},
	{os.ModeType, os.ModeSocket, syscall.S_IFSOCK},
	{os.ModeType, os.ModeDevice, syscall.S_IFBLK},
	{os.ModeType, os.ModeDevice | os.ModeCharDevice, syscall.S_IFCHR},
	{os.ModeSetuid, os.ModeSetuid, syscall.S_ISUID},
	{os.ModeSetgid, os.ModeSetgid, syscall.S_ISGID},
	{os.ModeSticky, os.ModeSticky, syscall.S_ISVTX},
}

// unixMode undoes bazil's translation of a mode.
func unixMode(mode os.FileMode) uint32 {
	bits := uint32(mode.Perm())
	for _, m := range modeBits {
		if mode&m.mask == m.match {
			bits |= m.bits
		}
	}
	return bits
}

func (a *attrs) statfs(r *fuse.StatfsRequest) {
	const (
		blockBytes = 4096
		// Inodes have no table to run out of; this is about what one costs.
		inodeBytes = 256
	)
	space := a.volume.Space()
	files, err := a.tree.Count()
	free := uint64(max(space.FreeBytes, 0))
	a.answer(&r.Header, wire.AppendStatfs(nil, wire.Statfs{
		Blocks:          uint64(space.TotalBytes) / blockBytes,
		FreeBlocks:      max(free, uint64(max(space.TotalBytes-space.UsedBytes, 0))) / blockBytes,
		AvailableBlocks: free / blockBytes,
		Files:           files + free/inodeBytes,
		FreeFiles:       free / inodeBytes,
		BlockBytes:      blockBytes,
		NameBytes:       tree.MaxNameBytes,
	}), err)
}
