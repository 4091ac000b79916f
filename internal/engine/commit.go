package engine

import (
	"errors"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/engine/overlay"
	"github.com/msrfs/msrfs/internal/journal"
)

// A change passes through four batches. An Update leaves it in the open batch, where every
// later transaction sees it, but no disk has it. Freeze moves the open batch to the frozen
// one. That marks the moment which the next commit is to preserve, and gives the caller time
// to sync the data that those records name while new changes gather. Commit moves the frozen
// batch to the sending one, and appends that to the journal as a single record, which a crash
// leaves whole or absent. If no disk takes the record, the batch waits for the next Commit
// and is joined by what was frozen since. Once the journal has it, it is logged, and stays in
// memory until enough has gathered to be worth writing to the index.
//
// A Commit with nothing frozen writes nothing, so a mount that changes nothing leaves no
// trace. But the mount before may have crashed with its last record on only some disks, and
// if those are away now, a later mount could still adopt that record. Any record from this
// mount rules it out, and so seals the history as this mount found it. Seal asks for such a
// record even if it has to be empty.

// Commit makes the frozen batch one journal record, synced on every attached
// disk. It does nothing if the batch is empty. With fewer disks than quorum it
// fails with journal.ErrTooFewDisks, which wraps ENOSPC if that is why, and a
// later Commit takes up the batch again.
func (s *Store) Commit(quorum int) error {
	s.committing.Lock()
	defer s.committing.Unlock()
	s.mu.Lock()
	s.uncommittedBytes += s.frozen.Bytes()
	s.sending.Absorb(&s.frozen)
	idle := s.uncommittedBytes == 0 && (s.quorum > 0 || !s.sealing)
	s.mu.Unlock()
	if idle && !s.absencesDue(quorum) {
		return nil
	}
	if err := s.send(max(quorum, 1)); err != nil {
		return err
	}
	s.mu.Lock()
	s.uncommittedBytes, s.quorum = 0, max(quorum, 1)
	lagging := s.logged.Bytes() >= 2*s.flushBytes()
	s.mu.Unlock()
	// Waiting for an index that lags is what bounds the overlay. The commit
	// stands whatever comes of it.
	if lagging {
		_ = s.flushIndex()
	}
	s.hurryWorkers()
	return nil
}

// Seal has the next Commit write a record even with an empty batch, unless the journal
// has one from this Store already.
func (s *Store) Seal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sealing = true
}

func (s *Store) send(quorum int) error {
	if s.options.ReadOnly {
		return syscall.EROFS
	}
	if s.journal == nil {
		s.noteHead(&s.sending)
		return nil
	}
	changes, quiet := s.nextRecord()
	size := 0
	for _, c := range changes {
		size += c.Bytes()
	}
	// Only a checkpoint frees the other log. If that fails, this one grows.
	if s.journal.Full(size) && (s.options.Manual || time.Since(s.checkpointFailed) >= retryAfter) {
		if err := s.checkpoint(quorum); err != nil && (!errors.Is(err, journal.ErrTooFewDisks) || errors.Is(err, syscall.ENOSPC)) {
			s.checkpointFailed = time.Now()
		}
	}
	add := s.journal.Append
	if quiet {
		add = s.journal.AppendQuiet
	}
	taken, err := add(changes, quorum)
	if taken && !quiet {
		s.noteChanged()
	}
	if taken {
		s.noteHead(&s.sending)
	} else {
		s.noteHead(nil)
	}
	return err
}

// noteHead records that the journal has moved on, with the batch if there is
// one. The caller holds committing.
func (s *Store) noteHead(taken *overlay.Batch) {
	defer s.workers.stir()
	var head journal.Mark
	if s.journal != nil {
		head = s.journal.Head()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mark = head
	if taken != nil {
		s.logged.Absorb(taken)
	}
}

// PendingBytes is the memory taken by changes that are not committed.
func (s *Store) PendingBytes() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.overlay.OpenBytes() + s.frozen.Bytes() + s.uncommittedBytes
}
