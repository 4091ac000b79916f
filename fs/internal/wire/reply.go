package wire

import (
	"syscall"

	"github.com/msrfs/msrfs/metadata"
)

const (
	// cacheSeconds is how long the kernel may trust names and attributes.
	// It is told of the few changes that do not pass through it.
	cacheSeconds = 365 * 24 * 60 * 60
	// preferredIOBytes is st_blksize, by which programs size their buffers.
	preferredIOBytes = 128 << 10

	// EntryBytes is the length of what AppendEntry adds.
	EntryBytes = 128
	// OpenBytes is the length of what AppendOpen adds.
	OpenBytes = 16

	direntHeaderBytes = 24
)

// OpenFlags tell the kernel how to treat an open file.
type OpenFlags uint32

// The flags of an open file.
const (
	KeepCache OpenFlags = 1 << 1
	CacheDir  OpenFlags = 1 << 3
)

// AppendEntry adds the answer to a lookup. With a zero Attr, the kernel
// remembers that the name does not exist.
func AppendEntry(b []byte, a *metadata.Attr, generation uint32) []byte {
	b = append64(b, uint64(a.Ino), uint64(generation), cacheSeconds, cacheSeconds)
	return appendStat(append32(b, 0, 0), a)
}

// AppendPassingEntry is AppendEntry for a name that the kernel must ask for each time.
func AppendPassingEntry(b []byte, a *metadata.Attr, generation uint32) []byte {
	return appendStat(append32(append64(b, uint64(a.Ino), uint64(generation), 0, 0), 0, 0), a)
}

// AppendLostEntry adds the answer to a lookup of a name whose inode is lost. The
// kernel removes only names that it could look up, so the lookup must succeed. But it
// may keep nothing of the answer, and so needs a GETATTR for any other use of the file.
// It is always called regular, since rm unlinks whatever it cannot stat.
func AppendLostEntry(b []byte, ino metadata.Ino) []byte {
	b = append64(b, uint64(ino), 0, 0, 0)
	return appendStat(append32(b, 0, 0), &metadata.Attr{Ino: ino, Mode: syscall.S_IFREG, Nlink: 1})
}

// AppendAttr adds the answer to GETATTR or SETATTR.
func AppendAttr(b []byte, a *metadata.Attr) []byte {
	return appendStat(append64(b, cacheSeconds, 0), a)
}

func appendStat(b []byte, a *metadata.Attr) []byte {
	b = append64(b, uint64(a.Ino), uint64(a.Size), a.Blocks(), uint64(a.Atime.Sec), uint64(a.Mtime.Sec), uint64(a.Ctime.Sec))
	return append32(b, a.Atime.Nsec, a.Mtime.Nsec, a.Ctime.Nsec, a.Mode, a.Nlink, a.UID, a.GID, a.Rdev, preferredIOBytes, 0)
}

// AppendOpen adds the answer to an open.
func AppendOpen(b []byte, handle uint64, flags OpenFlags) []byte {
	return append32(append64(b, handle), uint32(flags), 0)
}

// AppendSize adds a count of bytes: those written or copied, or those that an
// extended attribute needs.
func AppendSize(b []byte, n int) []byte {
	return append32(b, uint32(n), 0)
}

// AppendOffset adds the answer to LSEEK.
func AppendOffset(b []byte, offset int64) []byte {
	return append64(b, uint64(offset))
}

// DirentBytes is the length of what AppendDirent adds for a name of this length.
func DirentBytes(nameBytes int) int {
	return (direntHeaderBytes + nameBytes + 7) &^ 7
}

// AppendDirent adds one entry of a listing, which resumes after it from cookie.
func AppendDirent(b []byte, name string, ino metadata.Ino, mode uint32, cookie int64) []byte {
	const typeShift = 12
	var padding [7]byte
	b = append32(append64(b, uint64(ino), uint64(cookie)), uint32(len(name)), mode>>typeShift)
	return append(append(b, name...), padding[:-len(name)&7]...)
}

// Statfs is the answer to STATFS.
type Statfs struct {
	Blocks, FreeBlocks, AvailableBlocks uint64
	Files, FreeFiles                    uint64
	BlockBytes, NameBytes               uint32
}

// AppendStatfs adds the answer to STATFS.
func AppendStatfs(b []byte, s Statfs) []byte {
	var spare [28]byte
	b = append64(b, s.Blocks, s.FreeBlocks, s.AvailableBlocks, s.Files, s.FreeFiles)
	return append(append32(b, s.BlockBytes, s.NameBytes, s.BlockBytes), spare[:]...)
}
