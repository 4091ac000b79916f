// Package journal keeps the metadata's change log and its checkpoints, the same
// bytes on every disk.
//
// A disk has two logs and two checkpoints, which take turns: generation g uses
// the files numbered g mod 2. Checkpoint g is the whole metadata as of some
// record of log g, and log g+1 is opened only once that checkpoint is durable.
// So a disk always holds a checkpoint and every record after it, and the files
// are overwritten in place, which a full disk still allows.
package journal

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
)

// Dir is the directory of a disk that holds its journal and checkpoints.
const Dir = "journal"

var (
	// ErrDiverged means that disks were written while apart.
	ErrDiverged = errors.New("the disks were mounted apart and have different histories")
	// ErrAhead means that a disk holds later commits than the mounted volume.
	ErrAhead = errors.New("the disk is newer than the mounted volume")
	// ErrStale means that a later history than the disks' is known to exist.
	ErrStale = errors.New("the disks are stale")
	// ErrTooFewDisks means that a write did not reach its quorum.
	ErrTooFewDisks = errors.New("too few disks can take the journal")
	// ErrLost means that no disk at hand has a sound copy of something needed.
	ErrLost = errors.New("no disk at hand has a sound copy")
	// ErrUnknownFormat means that a later release wrote the journal.
	ErrUnknownFormat = errors.New("unknown to this msrfs: use a newer release")
)

func logName(generation uint64) string {
	return fmt.Sprintf("%s/log.%d", Dir, generation%2)
}

func checkpointName(generation uint64) string {
	return fmt.Sprintf("%s/checkpoint.%d", Dir, generation%2)
}

// Options say which journal to open, and how.
type Options struct {
	Volume disk.VolumeID
	// Key is nil unless the volume is encrypted.
	Key   *seal.Key
	Disks []*disk.Disk
	// Hint is the latest point that the caller knows of, if any. It saves reading
	// the logs from their start, and shows up stale disks.
	Hint Mark
	// Keep is a disk of the side to go on from, should the disks have been mounted apart.
	Keep disk.ID
	// Summarize reads what sets one side apart from another. It may be nil.
	Summarize func(Records) (Summary, error)
	ReadOnly  bool
	// Serial takes the disks one after another, so that a run can be replayed.
	Serial bool
	// LogBytes is the least size at which a log is full. Zero suits it to the disks.
	LogBytes int64
	Notify   report.Notify
}

// mirror is a disk that can be read from, and is written to while attached.
type mirror struct {
	disk *disk.Disk
	// attached means that it holds all up to the head, and full that it was last
	// dropped for lack of space. Guarded by Journal.mu.
	attached, full bool
	// found is Open's survey, until Attach uses it. Guarded by Journal.upkeep.
	found *survey
	// given is the receipt that it was last given. It and flaws are guarded by upkeep too.
	given receipt
	flaws flaws
	// suspect is set when a read did not find here what it found elsewhere.
	suspect atomic.Bool
	space   space
}

// state is what the disks should hold at one moment. Its slices are never
// changed in place.
type state struct {
	head Mark
	// openings has the first record of the head's log, last, and of the one before.
	// One that no disk has sound is only a place, and has no bytes.
	openings []frame
	// bases are the checkpoints to start from, best first. Attached disks hold
	// the first.
	bases []checkpoint
	// unsent is the head record, while it may be on no disk.
	unsent *frame
	// acknowledged is the last record known to have reached a quorum.
	acknowledged cursor
	// unread is why the head may not be the last record, or nil.
	unread error
}

// Journal is the log on a changing set of disks. It is safe for concurrent use.
// Its locks are taken in the order of their declaration.
type Journal struct {
	options Options
	seed    seed
	// parted is set until a file has been changed since the mount began, or a disk left.
	parted atomic.Bool
	// cramped is what Cramped returns.
	cramped atomic.Bool
	// lacking is what Lacks returns. It is set by Open.
	lacking map[disk.ID]error

	// upkeep is held to write a checkpoint, and by readers to keep one from
	// being written, which also keeps the logs they need from being reused.
	upkeep sync.Mutex

	appending sync.Mutex
	// epoch is that of this mount's last record, and begun is set once there is one.
	epoch uint64
	begun bool
	// owesEmpty is set while a record of changes cannot be acknowledged until an empty
	// one has followed it (see Append). owesEmptyForFiles is set too if it changes files.
	owesEmpty, owesEmptyForFiles bool

	mu      sync.Mutex
	state   state
	mirrors []*mirror
	// leftBehind is set when a disk may have stopped getting records at the present head,
	// so that it will lack exactly one once the next is written.
	leftBehind bool
	// others are the sides with changes that this history lacks.
	others []Side
	sizes  sizes
}

func (j *Journal) current() state {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.state
}

// Head returns the last record's mark.
func (j *Journal) Head() Mark { return j.current().head }

// Attached reports whether the disk gets every record.
func (j *Journal) Attached(id disk.ID) bool {
	return slices.ContainsFunc(j.attached(), func(m *mirror) bool { return m.disk.ID() == id })
}

// Detach stops all use of a disk. A call already under way may still finish.
func (j *Journal) Detach(id disk.ID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.mirrors = slices.DeleteFunc(j.mirrors, func(m *mirror) bool { return m.disk.ID() == id })
	j.leftBehind = true
	j.parted.Store(true)
}

// AwaitWrites returns once the checkpoint and the append that are under way have ended.
func (j *Journal) AwaitWrites() {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	j.appending.Lock()
	defer j.appending.Unlock()
}

func (j *Journal) attached() []*mirror {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.attachedLocked()
}

func (j *Journal) attachedLocked() []*mirror {
	return slices.DeleteFunc(slices.Clone(j.mirrors), func(m *mirror) bool { return !m.attached })
}

// drop stops writing to a disk that missed a write. One that is merely full is
// not at fault, and can still be read from.
func (j *Journal) drop(m *mirror, cause error) {
	j.mu.Lock()
	m.attached, m.full, j.leftBehind = false, disk.IsFull(cause), true
	j.parted.Store(true)
	j.mu.Unlock()
	if !disk.IsFull(cause) {
		m.disk.Fault(fmt.Errorf("writing the journal: %w", cause))
	}
}

// each calls fn for 0 to n-1, at once unless the journal is serial.
func (j *Journal) each(n int, fn func(i int)) {
	if !j.options.Serial {
		parallel.Times(n, fn)
		return
	}
	for i := range n {
		fn(i)
	}
}

func (j *Journal) notify(kind report.EventKind, path, message string) {
	if j.options.Notify != nil {
		j.options.Notify(kind, path, message)
	}
}
