// Package disk puts one directory behind a small interface, and adds what a
// volume needs of it: a label, checksummed blocks, deadlines and health.
package disk

import (
	"errors"
	"fmt"
	"strings"

	"github.com/msrfs/msrfs/internal/report"
)

// BlockBytes is the size of the unit that has a checksum.
const BlockBytes = 4096

// ID names a disk for life. It is random and never zero.
type ID uint64

func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// VolumeID names a volume for life.
type VolumeID [16]byte

func (id VolumeID) String() string { return fmt.Sprintf("%x", id[:]) }

var (
	// ErrTimeout means that a call outlived its deadline. It may still be
	// running, so the buffers it was given must never be reused.
	ErrTimeout = errors.New("the disk did not answer in time")
	// ErrGone means that the directory, or the link to it, is no longer there.
	ErrGone = errors.New("the disk is gone")
	// ErrLocked means that another process is using the disk.
	ErrLocked = errors.New("the disk is in use by another msrfs process")
)

// CorruptError lists the blocks that failed their checksums, could not be read
// off the medium, or lay past the end of the file. Each is a position among the
// blocks asked for, counted from zero. The other blocks are good.
type CorruptError struct {
	Blocks []int
	// Unreadable is true when the medium refused to give some of them.
	Unreadable bool
}

func (e *CorruptError) Error() string {
	return fmt.Sprintf("%d blocks failed their checksums", len(e.Blocks))
}

// Table says where a file keeps its blocks and their checksums. Block i lies at
// DataStart + i×BlockBytes. Its checksum, the xxhash64 with seed Seed+i, lies
// little-endian at SumStart + 8i.
type Table struct {
	Seed      uint64
	SumStart  int64
	DataStart int64
}

// Run is Count consecutive blocks, from block First.
type Run struct {
	First, Count int
}

// Entry is a file in a listing.
type Entry struct {
	Name string
	Size int64
	// Denied is true if this user may not read it. A disk on another machine does not tell.
	Denied bool
}

// Probe is what stands at a disk's path now.
type Probe struct {
	// Same is false once the path leads to another directory than the one opened.
	Same bool
	// Labels holds the bytes of each copy of the label, nil for an absent one.
	Labels [2][]byte
	// Empty is true when the directory holds nothing but what Ignorable allows.
	Empty bool
	// Occupants are the first few other names in a directory that has no label.
	Occupants []string
	// MountPoint is where the directory's filesystem is mounted.
	MountPoint string
	// Filesystem is equal for directories that draw on the same free space, and
	// Device for those that rest on the same drives. Both include the host.
	Filesystem, Device string
	// Host is empty for this machine. For a network mount it is the server.
	Host string
	// Hardware is as the machine that has the drive names it.
	Hardware report.Hardware
	// ReadOnly is true when the filesystem is mounted so.
	ReadOnly bool
	// TotalBytes and FreeBytes describe the filesystem.
	TotalBytes, FreeBytes int64
	// BallastBytes is the space that BallastFile takes, which FreeBytes leaves out.
	BallastBytes int64
}

// BallastFile has no content, and keeps space from other users of the filesystem.
const BallastFile = "ballast"

// Backend is one open directory. It is safe for concurrent use. Names are
// relative, slash-separated and cannot leave the directory. Files are private to
// their owner. Errors match io/fs.ErrNotExist, syscall.ENOSPC and the errors
// above through errors.Is.
//
// Nothing is durable until it is synced: a file's bytes and size by Sync, its
// name by SyncDir.
type Backend interface {
	// Probe looks at the path afresh. It fails with ErrGone if nothing is there.
	Probe() (Probe, error)
	// Lock claims the directory until Close, and writes nothing.
	Lock() error

	// Mkdir makes a directory unless it exists. It is denied if this user may make no file there.
	Mkdir(name string) error
	// List returns the files of a directory, "." for the top one.
	List(dir string) ([]Entry, error)
	// Create makes an empty file unless it exists.
	Create(name string) error
	// Rename replaces to with from.
	Rename(from, to string) error
	// Remove deletes a file or an empty directory, if it exists.
	Remove(name string) error
	// SyncDir makes a directory's names durable.
	SyncDir(dir string) error

	// ReadAt is short, with a nil error, only at the end of the file.
	ReadAt(name string, p []byte, off int64) (int, error)
	// WriteAt writes all of p to a file that exists.
	WriteAt(name string, p []byte, off int64) error
	// Truncate sets the size, and gives back whatever was reserved past it.
	Truncate(name string, size int64) error
	// Reserve sets aside space for the first size bytes without changing the
	// file's size. Where the filesystem cannot, it does nothing.
	Reserve(name string, size int64) error
	// Sync makes a file durable. It fails if the file has been unlinked, or the
	// directory has left its path.
	Sync(name string) error

	// ReadBlocks fills p with the runs, one after another, and checks them.
	ReadBlocks(name string, t Table, runs []Run, p []byte) error
	// WriteBlocks writes whole blocks and their checksums.
	WriteBlocks(name string, t Table, first int, p []byte) error
	// VerifyBlocks checks a run as the medium holds it, and returns no data.
	VerifyBlocks(name string, t Table, run Run) error
	// Project splits chunk into len(rows[0]) sub-chunks, and fills out with one
	// GF(2^8) combination of them for each row. It reads and checks only the
	// sub-chunks that some row uses. Bad blocks are counted from chunk.First.
	Project(name string, t Table, chunk Run, rows [][]byte, out []byte) error

	// Close releases the lock and every descriptor.
	Close() error
}

// Opener opens the directory at a path or URL. It creates nothing, unless create
// is set and only the last element is missing. A path with nothing there fails
// with ErrGone.
type Opener func(path string, create bool) (Backend, error)

// IsRemote reports whether path is the URL of a disk on another machine.
func IsRemote(path string) bool { return strings.HasPrefix(path, "ssh://") }
