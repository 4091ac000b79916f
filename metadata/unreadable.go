package metadata

import (
	"math"
	"strconv"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/names"
)

// A bucket that cannot be decoded is listed as one entry, with a name made from the
// bucket and an inode that never exists. The rest of its directory can then be read,
// the loss shows wherever the directory is copied, and removing the name clears it.
const (
	unreadablePrefix     = ".msrfs-unreadable-"
	unreadableIno    Ino = names.NoInode
)

func unreadableEntry(bucket int64) Entry {
	return Entry{Name: unreadablePrefix + strconv.FormatInt(bucket, 16), Ino: unreadableIno, Type: syscall.S_IFREG, Cookie: bucket}
}

// bucketFor is bucketOf, but also knows the names of unreadable buckets.
func (tx *Tx) bucketFor(dir Ino, name string) int64 {
	if digits, ok := strings.CutPrefix(name, unreadablePrefix); ok {
		bucket, _ := strconv.ParseInt(digits, 16, 64) // a bucket counts only if it lists the name
		if _, i, _ := tx.findEntry(dir, bucket, name); i >= 0 {
			return bucket
		}
	}
	return bucketOf(name)
}

// StandInDirectory returns an inode for a directory whose own record is lost, so
// that the files in it are not lost too. Its count of entries is unknown, and so
// is made too high.
func StandInDirectory(ino Ino) Inode {
	return Inode{
		Attr:   Attr{Ino: ino, Mode: syscall.S_IFDIR | 0o700, Nlink: 2},
		Parent: ino.beside(RootIno), Entries: math.MaxUint32, lastCookie: math.MaxInt64,
	}
}
