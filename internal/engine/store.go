// Package engine keeps a volume's records, as keys and values of bytes whose meaning
// it leaves to a Schema.
//
// A change goes first to an overlay in memory, then with its commit to the
// journal on every disk, and last, in large batches, to the index in the state
// directory. Only the journal has to survive: the index is rebuilt from it.
package engine

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/engine/overlay"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
)

// Options say which Store to open, and how.
type Options struct {
	Volume disk.VolumeID
	// Key is nil unless the volume is encrypted.
	Key *seal.Key
	// Disks are read for the newest history. With none, the Store starts empty and
	// remembers nothing.
	Disks []*disk.Disk
	// Keep is a disk of the side to go on from, should the disks have been mounted apart.
	Keep disk.ID
	// Salvage goes on without the records that no disk has sound, and makes that final.
	// A read-only Store always goes on without them.
	Salvage bool
	// StateDir gets the index, in a directory named index. "" keeps it in memory.
	StateDir string
	// ReadOnly never writes to the disks. Update still works, in memory.
	ReadOnly bool
	// Manual starts no goroutines. Maintain does their work.
	Manual bool
	// JournalBytes is the size at which a checkpoint falls due. Zero suits it to
	// the disks and to the size of the metadata.
	JournalBytes int64
	Notify       report.Notify
}

// Store is a volume's records. It is safe for concurrent use.
//
// Its locks are taken in this order: committing, checkpointing, indexing, the journal's,
// and mu. Only mu is shared with transactions, and no I/O is done under it.
type Store struct {
	options Options
	schema  Schema
	journal *journal.Journal // nil with no disks
	workers workers
	away    absences
	changes atomic.Uint64
	// load is the Miss's own, except in tests.
	load func(*index.Miss) error

	// salvaged is set by Open.
	salvaged *salvage

	committing sync.Mutex
	// sending is the batch that no journal record has taken yet.
	sending overlay.Batch
	// checkpointFailed keeps every commit from paying for another attempt.
	checkpointFailed time.Time

	checkpointing sync.Mutex

	indexing sync.Mutex
	// indexed is the last mark that the index was told to save.
	indexed journal.Mark
	// found is what the state directory held, and noted is set while reach has the last
	// mark. Both are nil with no state directory.
	found *index.Found
	reach *index.Reach
	noted bool

	mu sync.RWMutex
	// index is changed under indexing as well, and tree is its newest.
	index   *index.Index
	tree    index.Tree
	overlay *overlay.Overlay
	writer  Tx
	watches []*Watch
	frozen  overlay.Batch
	// uncommittedBytes were given to a Commit that has not succeeded yet.
	uncommittedBytes int
	// logged is in the journal up to mark, and not yet in the index.
	logged overlay.Batch
	mark   journal.Mark
	// quorum is that of the last commit, and zero until one has succeeded.
	quorum int
	// sealing is set by Seal.
	sealing bool
	// lostIndex says why the last attempt to rebuild the index failed.
	lostIndex error
}

func newStore(o Options) *Store {
	if o.Notify == nil {
		o.Notify = func(report.EventKind, string, string) {}
	}
	s := &Store{options: o, overlay: overlay.New(), workers: newWorkers(), load: (*index.Miss).Load}
	s.index = s.newIndex("")
	s.tree = s.index.Tree()
	return s
}

func (s *Store) indexBox() *seal.Box { return s.options.Key.Box("index") }

func (s *Store) newIndex(dir string) *index.Index {
	return index.New(dir, s.options.Volume, s.indexBox())
}

// InMemory returns an empty Store that has no disks, and remembers nothing.
func InMemory() *Store { return newStore(Options{Manual: true}) }

// Create writes a first journal and checkpoint to each disk, durably. They hold
// the records that init makes.
func Create(volume disk.VolumeID, key *seal.Key, disks []*disk.Disk, init func(*Tx) error) error {
	s := newStore(Options{Volume: volume})
	if err := s.Freeze(init); err != nil {
		return err
	}
	if err := s.index.Apply(s.frozen.Sorted()); err != nil {
		return err
	}
	return journal.Create(volume, key, disks, s.index.Tree().Each)
}

// Open reads the newest history among the disks, and writes nothing to them. It
// refuses disks that went apart, and disks that the index shows to be stale. No
// disk is attached yet.
func Open(o Options, schema Schema) (*Store, error) {
	s := newStore(o)
	s.schema = schema
	if len(o.Disks) == 0 {
		return s, nil
	}
	hint, err := s.openIndex()
	if err != nil {
		return nil, err
	}
	s.journal, err = journal.Open(journal.Options{
		Volume: o.Volume, Key: o.Key, Disks: o.Disks, Hint: hint, Keep: o.Keep, Summarize: schema.Summarize,
		ReadOnly: o.ReadOnly, Serial: o.Manual, LogBytes: o.JournalBytes, Notify: o.Notify,
	})
	if err == nil {
		if err = s.loadIndex(); errors.Is(err, journal.ErrLost) {
			err = s.salvage(err)
		} else if err == nil {
			err = s.salvageIfUnusable()
		}
	}
	if err == nil {
		err = s.loadAbsences()
	}
	if errors.Is(err, journal.ErrStale) {
		err = fmt.Errorf("%w. Name the disks that were in use last as well. To go on from these regardless, "+
			"and give up the later changes, delete %s", err, s.indexDir())
	}
	if err != nil {
		return nil, errors.Join(err, s.index.Close())
	}
	s.SetAside()
	if !o.Manual {
		s.startWorkers()
	}
	return s, nil
}

// indexDir is "" for records that must not be saved. Those that a reader has salvaged
// would pass for whole at the next mount.
func (s *Store) indexDir() string {
	if s.options.StateDir == "" || s.options.ReadOnly && s.salvaged != nil {
		return ""
	}
	return filepath.Join(s.options.StateDir, "index")
}

// Attach brings a disk's journal up to date, or starts one, while commits go on,
// and then mirrors to it. It replaces an earlier Disk with the same ID. It
// refuses a disk that holds commits this Store lacks, with the journal's ErrDiverged
// or ErrAhead.
func (s *Store) Attach(d *disk.Disk) error {
	if s.journal == nil {
		return errors.New("a store that was opened with no disks cannot take one")
	}
	// Catching up may show damage on another disk.
	defer s.workers.journal.stir()
	err := s.journal.Attach(d)
	// What no disk can supply, a new checkpoint makes unnecessary.
	if errors.Is(err, journal.ErrLost) {
		err = s.attachAnew(d, err)
	}
	if err == nil {
		s.away.noteCaughtUp(d.ID())
		s.SetAside()
	}
	return err
}

// Detach stops all use of a disk.
func (s *Store) Detach(id disk.ID) {
	if s.journal != nil {
		s.journal.Detach(id)
	}
}

// Attached reports whether commits go to a disk. One that misses a write is
// detached, and is also faulted unless it was merely full.
func (s *Store) Attached(id disk.ID) bool { return s.journal != nil && s.journal.Attached(id) }

// ReserveBytes is the free space that each disk should keep for the journal and
// the next checkpoint to grow into.
func (s *Store) ReserveBytes() int64 {
	if s.journal == nil {
		return 0
	}
	return s.journal.ReserveBytes()
}

// LogBytes is the largest commit for which the journal always has room set aside.
func (s *Store) LogBytes() int {
	if s.journal == nil {
		return math.MaxInt
	}
	return int(s.journal.LogFloor())
}

// Problem says what is wrong with the state directory, or is "".
func (s *Store) Problem() string {
	s.mu.RLock()
	lost, x := s.lostIndex, s.index
	s.mu.RUnlock()
	if lost != nil {
		return lost.Error()
	}
	return x.Problem()
}

// Close saves the index. It does not commit.
func (s *Store) Close() error {
	s.workers.stop()
	s.committing.Lock()
	defer s.committing.Unlock()
	s.indexing.Lock()
	defer s.indexing.Unlock()
	if s.journal != nil {
		s.journal.LeaveReceipts(true)
	}
	if s.journal != nil && s.indexDir() != "" {
		s.noteHead(nil)
		// The next Open rebuilds an index that is damaged, so that is no failure.
		if damage := cmp.Or(s.flush(), s.index.Check()); damage != nil {
			permit, _ := gate.Ask("the index",
				gate.Medium.Says("it is damaged", errors.Is(damage, index.ErrDamaged)),
				gate.Record.Says("it is noted how far the volume has come", s.reach.Note(s.mark) == nil))
			s.index.Discard(permit)
		}
	}
	if err := s.index.Close(); err != nil {
		s.options.Notify(report.EventIndexProblem, "", fmt.Sprintf("closing the index: %v", err))
	}
	return nil
}

// AwaitWrites returns once nothing is being written to a disk that was detached before the call.
func (s *Store) AwaitWrites() {
	if s.journal != nil {
		s.journal.AwaitWrites()
	}
}
