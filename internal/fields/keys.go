package fields

import "encoding/binary"

// The first byte of a key says what kind of record it names.
const (
	Xattr        = 'a'
	Backlink     = 'b' // leads from an inode to one of its names
	Config       = 'c' // about the whole volume
	Run          = 'd' // leads from addresses to the place that has their bytes
	Entry        = 'e'
	Frames       = 'f' // says how a segment's content is stored
	OldValue     = 'h' // what a file's record was at a snapshot
	Inode        = 'i'
	Changed      = 'l' // leads from a snapshot to one of its old values
	Counter      = 'n'
	Orphan       = 'o'
	Place        = 'p' // leads from a place back to its addresses
	Reference    = 'r' // leads from an address to a file
	Segment      = 's'
	Tail         = 't'
	Usage        = 'u'
	Snapshot     = 'v'
	SnapshotName = 'w' // leads to a snapshot's number
	Extent       = 'x'
)

// The second byte of a Config key says which record it is.
const (
	ConfigAway           = 'a'
	ConfigBacklinks      = 'b'
	ConfigDispute        = 'd'
	ConfigFlawed         = 'f'
	ConfigGeneration     = 'g'
	ConfigLastSegment    = 'l'
	ConfigMissed         = 'm'
	ConfigSegmentCount   = 'n'
	ConfigProgress       = 'p'
	ConfigRoster         = 'r'
	ConfigScrub          = 's'
	ConfigDeal           = 'w'
	ConfigScattered      = 'x'
	ConfigDoubt          = 'v'
	ConfigBases          = 'h'
	ConfigDossiers       = 'i'
	ConfigSetting        = 'o'
	ConfigRecode         = 'e'
	ConfigRewrite        = 'y'
	ConfigNewestSnapshot = 'z'
)

// LiveTree is in every key that names an inode. No other value is in use.
const LiveTree = 0

// FileKeyBytes is the length of a FileKey with no numbers after the inode's.
const FileKeyBytes = 10

// Key returns a kind followed by numbers. They are big-endian, so that keys sort as
// the numbers do.
func Key(kind byte, numbers ...uint64) []byte {
	return appendFixed(append(make([]byte, 0, 1+8*len(numbers)), kind), numbers)
}

// FileKey returns a key that belongs to one inode. It has room for one more number.
func FileKey(kind byte, ino uint64, numbers ...uint64) []byte {
	key := append(make([]byte, 0, FileKeyBytes+8*max(1, len(numbers))), kind, LiveTree)
	return appendFixed(binary.BigEndian.AppendUint64(key, ino), numbers)
}

// ConfigKey returns the key of a Config record.
func ConfigKey(which byte, numbers ...uint64) []byte {
	return appendFixed(append(make([]byte, 0, 2+8*len(numbers)), Config, which), numbers)
}

func appendFixed(key []byte, numbers []uint64) []byte {
	for _, n := range numbers {
		key = binary.BigEndian.AppendUint64(key, n)
	}
	return key
}

// ChangesFiles reports whether putting or deleting a record alters a file or frees a
// segment. A side of a split that has made no such change can yield to the other and
// lose nothing. The kinds that don't count only follow from changes that do, or say
// where bytes lie that are the same wherever they lie.
func ChangesFiles(key []byte, deleted bool) bool {
	switch key[0] {
	case Backlink, Config, Counter, Frames, Orphan, Place, Reference, Run, Tail, Usage:
		return false
	case Segment:
		return deleted
	}
	return true
}
