package tree

import (
	"cmp"
	"encoding/binary"
	"syscall"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/metadata"
)

// ControlName is the name under which the root leads to the snapshots. It is in no listing, exists
// only while there is a snapshot, and gives way to a real entry.
const ControlName = ".msrfs"

const snapshotsName = "snapshots"

// The two directories above the snapshots have no records. They take their numbers from
// snapshot 0, which never exists.
const (
	ControlDir   Ino = 1<<63 | 1
	SnapshotsDir Ino = 1<<63 | 2
)

// firstSnapshotCookie comes after those of "." and "..".
const firstSnapshotCookie = 2

// IsPast reports whether an inode is in a snapshot, or is a directory above them.
func IsPast(ino Ino) bool { return fields.IsPast(uint64(ino)) }

// Live returns the inode of which one in a snapshot is an earlier state.
func Live(ino Ino) Ino {
	_, live := fields.SplitIno(uint64(ino))
	return Ino(live)
}

// In returns the inode by which a live one is read as of a snapshot.
func In(s history.Snapshot, live Ino) Ino { return Ino(s.Ino(uint64(live))) }

func isAboveSnapshots(ino Ino) bool { return ino == ControlDir || ino == SnapshotsDir }

// isRoot is true of the live root, and of each snapshot's.
func isRoot(ino Ino) bool { return Live(ino) == Root && ino != ControlDir }

// ComesAndGoes reports whether a name in a directory depends on which snapshots there are.
func ComesAndGoes(dir Ino, name string) bool {
	return dir == SnapshotsDir || dir == Root && name == ControlName
}

// aboveSnapshots makes up ControlDir or SnapshotsDir. Anyone may pass them, since each snapshot's
// root has the permissions that the volume's had.
func aboveSnapshots(tx *metadata.Tx, ino Ino) (metadata.Inode, error) {
	root, err := load(tx, Root)
	// The time only tells those who cache a listing that there is a new snapshot.
	newest, _ := history.Newest((*engine.Tx)(tx))
	at := Time{Sec: max(0, newest.Created.Unix()), Nsec: uint32(newest.Created.Nanosecond())}
	// One link tells find that the count says nothing of subdirectories.
	return metadata.Inode{Attr: Attr{
		Ino: ino, Mode: syscall.S_IFDIR | 0o555, Nlink: 1, UID: root.UID, GID: root.GID, Size: directoryBytes, Atime: at, Mtime: at, Ctime: at,
	}}, err
}

// parentOf returns the ".." of a directory that was asked for by a number.
func parentOf(asked Ino, in *metadata.Inode) Ino {
	switch {
	case asked == ControlDir:
		return Root
	case asked == SnapshotsDir:
		return ControlDir
	case IsPast(asked) && isRoot(asked):
		return SnapshotsDir
	}
	return asAsked(asked, in.Parent)
}

func resolveAboveSnapshots(tx *metadata.Tx, dir Ino, name string) (metadata.Inode, error) {
	if dir == ControlDir && name == snapshotsName {
		return load(tx, SnapshotsDir)
	}
	s, ok, err := history.Named((*engine.Tx)(tx), name)
	if !ok || dir != SnapshotsDir {
		return metadata.Inode{}, cmp.Or[error](err, syscall.ENOENT)
	}
	return load(tx, In(s, Root))
}

func listAboveSnapshots(tx *metadata.Tx, dir Ino, cookie int64, limit int) (entries []metadata.Entry, err error) {
	after := history.Number(min(max(cookie-firstSnapshotCookie, 0), fields.MaxSnapshot))
	switch {
	case limit <= 0 || dir == ControlDir && after > 0:
		return nil, nil
	case dir == ControlDir:
		return []metadata.Entry{{Name: snapshotsName, Ino: SnapshotsDir, Type: syscall.S_IFDIR, Cookie: firstSnapshotCookie + 1}}, nil
	}
	err = history.Each((*engine.Tx)(tx), after, func(s history.Snapshot) bool {
		if s.Visible() {
			entries = append(entries, metadata.Entry{Name: s.Name, Ino: In(s, Root), Type: syscall.S_IFDIR, Cookie: firstSnapshotCookie + int64(s.Number)})
		}
		return len(entries) < limit
	})
	return entries, err
}

// SnapshotPath returns the path from the root at which a snapshot is.
func SnapshotPath(name string) string { return ControlName + "/" + snapshotsName + "/" + name }

// pastGeneration tells apart the snapshots to which two sides have given one number.
func (t *Tree) pastGeneration(ino Ino) (generation uint32, err error) {
	if isAboveSnapshots(ino) {
		return 0, nil
	}
	n, _ := fields.SplitIno(uint64(ino))
	err = t.store.View(func(tx *metadata.Tx) error {
		s, err := history.Get((*engine.Tx)(tx), n)
		generation = binary.LittleEndian.Uint32(s.ID[:])
		return err
	})
	return generation, err
}

// A snapshot finds an extent by its end, past the keys of all the later ones that have taken its
// place. So the last extent that was found in each stretch of a file is remembered.
const pastStretchBytes, pastExtentsBytes = 16 << 20, 1 << 20

type stretch struct {
	ino   Ino
	index int64
}

// eachReadable is eachVisible for those who read a file from front to back.
func (t *Tree) eachReadable(tx *metadata.Tx, in *metadata.Inode, r metadata.Range, fn func(metadata.Extent) (more bool)) error {
	if !IsPast(in.Ino) || !in.Void.Empty() || r.Empty() {
		return eachVisible(tx, in, r, fn)
	}
	key := stretch{in.Ino, r.Start / pastStretchBytes}
	if e, ok := t.pastExtents.Get(key); ok && e.FileOffset <= r.Start && r.Start < e.End() {
		e, _ = e.Clip(r)
		if r.Start = e.End(); !fn(e) {
			return nil
		}
	}
	return tx.EachExtent(in, r, func(e metadata.Extent) bool {
		if e.End() >= r.End {
			t.pastExtents.Put(key, e, 0)
		}
		e, _ = e.Clip(r)
		return fn(e)
	})
}
