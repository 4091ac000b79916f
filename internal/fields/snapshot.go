package fields

// A file in a snapshot has a number of its own: the top bit, then the snapshot's number, then
// the file's. References and the kernel know it by that, so it is never taken for the live file.
const (
	fileBits = 40
	// MaxFile is the highest inode that a snapshot can hold. The next number never exists.
	MaxFile = 1<<fileBits - 2
	// MaxSnapshot is the highest number that a snapshot can have.
	MaxSnapshot = 1<<(63-fileBits) - 1
)

// InSnapshot returns the number of a live inode's counterpart in a snapshot.
func InSnapshot(snapshot uint32, ino uint64) uint64 {
	return 1<<63 | uint64(snapshot)<<fileBits | min(ino, MaxFile+1)
}

// IsPast reports whether an inode is in a snapshot.
func IsPast(ino uint64) bool { return ino>>63 != 0 }

// SplitIno undoes InSnapshot. A live inode stays as it is, with snapshot 0.
func SplitIno(ino uint64) (snapshot uint32, live uint64) {
	if !IsPast(ino) {
		return 0, ino
	}
	return uint32(ino >> fileBits & MaxSnapshot), ino & (1<<fileBits - 1)
}

// Beside returns an inode that a record names, as of the same moment as the record's own.
func Beside(own, named uint64) uint64 {
	if !IsPast(own) {
		return named
	}
	snapshot, _ := SplitIno(own)
	return InSnapshot(snapshot, named)
}
