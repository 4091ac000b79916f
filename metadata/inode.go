package metadata

import (
	"fmt"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/numbering"
)

// Ino names an inode. Numbers are stable, and one that is durable is never used again.
type Ino uint64

// RootIno is the root directory.
const RootIno Ino = 1

// Time is a file time. Unlike time.Time it holds any 64-bit count of seconds.
type Time struct {
	Sec  int64
	Nsec uint32
}

// Now returns the present by the clock that the kernel stamps cached writes with.
// A finer one runs ahead of it, and would make a file that was created first look
// newer than one that was written afterwards.
func Now() Time {
	var coarse unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &coarse); err == nil {
		return Time{Sec: coarse.Sec, Nsec: uint32(coarse.Nsec)}
	}
	now := time.Now()
	return Time{Sec: now.Unix(), Nsec: uint32(now.Nanosecond())}
}

// Attr is what stat(2) shows of an inode.
type Attr struct {
	Ino Ino
	// Mode holds the type and the permissions, as st_mode does.
	Mode            uint32
	Nlink, UID, GID uint32
	Rdev            uint32
	Size            int64
	// MappedBytes counts the bytes that are not holes.
	MappedBytes         int64
	Atime, Mtime, Ctime Time
}

// Type returns the S_IFMT bits of the mode.
func (a Attr) Type() uint32 { return a.Mode & syscall.S_IFMT }

// Blocks returns st_blocks, in units of 512 bytes.
func (a Attr) Blocks() uint64 { return (uint64(a.MappedBytes) + 511) / 512 }

// InodeFlags are facts about an inode that spare a lookup.
type InodeFlags uint32

// The flags of an inode.
const (
	HasAccessACL InodeFlags = 1 << iota
	HasDefaultACL
	// Dying marks an inode whose deletion takes several updates and has begun.
	Dying

	knownInodeFlags = HasAccessACL | HasDefaultACL | Dying
)

// Inode is the record of one file. Methods of Tx that take a pointer to one
// change it along with the records that it sums up; the caller then stores it
// with PutInode.
type Inode struct {
	Attr
	Flags InodeFlags
	// XattrListBytes is the length of the names as listxattr(2) gives them, and
	// XattrValueBytes that of all values.
	XattrListBytes, XattrValueBytes int64

	// Parent and Entries are for directories.
	Parent  Ino
	Entries uint64
	// No entry has a cookie above lastCookie.
	lastCookie int64

	// Target is for symbolic links.
	Target string

	// Void is a range of a regular file that reads as a hole, although its
	// extents have not all been removed yet.
	Void Range
	// No extent record ends after recordsEnd. The inode itself holds one extent
	// beyond that, so small files and appends need no scan.
	recordsEnd int64
	inline     Extent
}

// Inode returns an inode, if it exists.
func (tx *Tx) Inode(ino Ino) (Inode, bool, error) {
	value, ok, err := tx.get(fileKey(fields.Inode, ino))
	if !ok || err != nil {
		return Inode{}, false, err
	}
	in, err := decodeInode(ino, value)
	return in, err == nil, err
}

// PutInode stores an inode.
func (tx *Tx) PutInode(in *Inode) {
	tx.put(fileKey(fields.Inode, in.Ino), encodeInode(in))
}

// NewIno counts one more inode and returns its number. The first is RootIno.
func (tx *Tx) NewIno() (Ino, error) {
	ino, err := numbering.Next(tx.raw(), uint64(RootIno))
	return Ino(ino), err
}

// DeleteInode removes an inode that has no extents or entries, with its
// extended attributes.
func (tx *Tx) DeleteInode(in *Inode) error {
	names, err := tx.XattrNames(in)
	if err != nil {
		return err
	}
	for _, name := range names {
		tx.delete(xattrKey(in.Ino, name))
	}
	tx.delete(fileKey(fields.Inode, in.Ino))
	return numbering.CountDeleted(tx.raw())
}

// InodeCount returns how many inodes exist.
func (tx *Tx) InodeCount() (uint64, error) {
	_, count, err := tx.inodeCounters()
	return count, err
}

func (tx *Tx) inodeCounters() (last, count uint64, err error) { return numbering.Counters(tx.raw()) }

// encodeInode keeps sums that damage has made too low from spoiling the record.
func encodeInode(in *Inode) []byte {
	b := fields.AppendNumbers(make([]byte, 0, 80+len(in.Target)),
		uint64(in.Flags), uint64(in.Mode), uint64(in.Nlink), uint64(in.UID), uint64(in.GID), uint64(in.Size),
		uint64(in.Atime.Sec), uint64(in.Atime.Nsec),
		uint64(in.Mtime.Sec), uint64(in.Mtime.Nsec),
		uint64(in.Ctime.Sec), uint64(in.Ctime.Nsec),
		uint64(max(in.XattrListBytes, 0)), uint64(max(in.XattrValueBytes, 0)))
	switch in.Type() {
	case syscall.S_IFREG:
		b = fields.AppendNumbers(b, uint64(max(in.MappedBytes, 0)), uint64(in.Void.Start), uint64(in.Void.End),
			uint64(in.recordsEnd), uint64(in.inline.End()))
		if in.inline.End() > 0 {
			b = appendExtent(b, in.inline)
		}
		return b
	case syscall.S_IFDIR:
		return fields.AppendNumbers(b, uint64(in.Parent), in.Entries, uint64(in.lastCookie))
	case syscall.S_IFLNK:
		return fields.AppendText(b, in.Target)
	default:
		return fields.AppendNumbers(b, uint64(in.Rdev))
	}
}

func decodeInode(ino Ino, value []byte) (Inode, error) {
	r := fields.NewReader(value)
	in := Inode{Attr: Attr{Ino: ino}, Flags: InodeFlags(r.Uint32())}
	if unknown := in.Flags &^ knownInodeFlags; unknown != 0 {
		r.Fail(fmt.Errorf("it has the unknown flags %#x; use a newer msrfs", uint32(unknown)))
	}
	in.Mode, in.Nlink, in.UID, in.GID, in.Size = r.Uint32(), r.Uint32(), r.Uint32(), r.Uint32(), r.Int64()
	in.Atime, in.Mtime, in.Ctime = readTime(&r), readTime(&r), readTime(&r)
	in.XattrListBytes, in.XattrValueBytes = r.Int64(), r.Int64()
	switch in.Type() {
	case syscall.S_IFREG:
		in.MappedBytes, in.Void.Start, in.Void.End, in.recordsEnd = r.Int64(), r.Int64(), r.Int64(), r.Int64()
		if end := r.Int64(); end > 0 {
			in.inline = readExtent(&r, end)
		}
	case syscall.S_IFDIR:
		in.Parent, in.Entries, in.lastCookie = ino.beside(Ino(r.Uint64())), r.Uint64(), r.Int64()
	case syscall.S_IFLNK:
		in.Target = r.Text()
	default:
		in.Rdev = r.Uint32()
	}
	if err := r.Finish("its record"); err != nil {
		return Inode{}, fmt.Errorf("inode %d: %w", ino, err)
	}
	return in, nil
}

func readTime(r *fields.Reader) Time {
	return Time{Sec: int64(r.Uint64()), Nsec: r.Uint32()}
}
