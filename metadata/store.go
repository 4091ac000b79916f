// Package metadata keeps a volume's inodes, names, extents, segments and disks
// as records.
//
// A change goes first to an overlay in memory, then with its commit to the
// journal on every disk, and last, in large batches, to the index in the state
// directory. Only the journal has to survive: the index is rebuilt from it. This
// package says what the records mean, and leaves keeping them to internal/engine.
package metadata

import (
	"context"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
)

// Options say which Store to open, and how.
type Options engine.Options

// Store is a volume's metadata. It is safe for concurrent use.
type Store engine.Store

// raw is the same store, on bytes.
func (s *Store) raw() *engine.Store { return (*engine.Store)(s) }

// Create writes a first journal and checkpoint to each disk, durably. They hold
// the records that init makes.
func Create(volume disk.VolumeID, disks []*disk.Disk, init func(*Tx) error) error {
	return engine.Create(volume, nil, disks, onBytes(init))
}

// Open reads the newest history among the disks, and writes nothing to them. It
// refuses disks that went apart, and disks that the index shows to be stale. No
// disk is attached yet.
func Open(o Options) (*Store, error) {
	s, err := engine.Open(engine.Options(o), schema{o.Disks})
	return (*Store)(s), err
}

// Attach brings a disk's journal up to date, or starts one, while commits go on,
// and then mirrors to it. It replaces an earlier Disk with the same ID. It
// refuses a disk that holds commits this Store lacks, with the journal's ErrDiverged
// or ErrAhead.
func (s *Store) Attach(d *disk.Disk) error { return s.raw().Attach(d) }

// Detach stops all use of a disk.
func (s *Store) Detach(id disk.ID) { s.raw().Detach(id) }

// Attached reports whether commits go to a disk. One that misses a write is
// detached, and is also faulted unless it was merely full.
func (s *Store) Attached(id disk.ID) bool { return s.raw().Attached(id) }

// Commit makes the frozen batch one journal record, synced on every attached
// disk. It does nothing if the batch is empty. With fewer disks than quorum it
// fails with journal.ErrTooFewDisks, which wraps ENOSPC if that is why, and a
// later Commit takes up the batch again.
func (s *Store) Commit(quorum int) error { return s.raw().Commit(quorum) }

// PendingBytes is the memory taken by changes that are not committed.
func (s *Store) PendingBytes() int { return s.raw().PendingBytes() }

// LogBytes is the largest commit for which the journal always has room set aside.
func (s *Store) LogBytes() int { return s.raw().LogBytes() }

// ReserveBytes is the free space that each disk should keep for the journal and
// the next checkpoint to grow into.
func (s *Store) ReserveBytes() int64 { return s.raw().ReserveBytes() }

// SetAside claims room on each disk for the journal, to suit the metadata's present size.
func (s *Store) SetAside() { s.raw().SetAside() }

// Maintain does, once, the work that a Manual store has no goroutines for.
func (s *Store) Maintain() error { return s.raw().Maintain() }

// Scrub checks the index, and every attached disk's journal and checkpoint. It
// heals what is damaged, and counts it against the disk.
func (s *Store) Scrub(ctx context.Context) (healedBytes int64, err error) { return s.raw().Scrub(ctx) }

// Problem says what is wrong with the state directory, or is "".
func (s *Store) Problem() string { return s.raw().Problem() }

// Close saves the index. It does not commit.
func (s *Store) Close() error { return s.raw().Close() }
