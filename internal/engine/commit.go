package engine

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/engine/overlay"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// Commit makes the frozen batch one journal record, synced on every attached
// disk. It does nothing if the batch is empty. With fewer disks than quorum it
// fails with journal.ErrTooFewDisks, which wraps ENOSPC if that is why, and a
// later Commit takes up the batch again.
func (s *Store) Commit(quorum int) error {
	s.committing.Lock()
	defer s.committing.Unlock()
	s.mu.Lock()
	s.unsettledBytes += s.frozen.Bytes()
	s.sending.Absorb(&s.frozen)
	idle := s.unsettledBytes == 0 && (s.quorum > 0 || !s.sealing)
	s.mu.Unlock()
	if idle && !s.absencesDue(quorum) {
		return nil
	}
	if err := s.send(max(quorum, 1)); err != nil {
		return err
	}
	s.mu.Lock()
	s.unsettledBytes, s.quorum = 0, max(quorum, 1)
	backlog := s.logged.Bytes()
	s.mu.Unlock()
	// Waiting for an index that lags is what bounds the overlay. The commit
	// stands whatever comes of it.
	if backlog >= 2*s.flushBytes() {
		_ = s.flushIndex()
	}
	s.wakeWorkers()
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
	return s.overlay.OpenBytes() + s.frozen.Bytes() + s.unsettledBytes
}

// lastQuorum is zero until a commit has succeeded. Before that the Store writes
// no record or checkpoint of its own accord, since it may have too few disks.
func (s *Store) lastQuorum() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.quorum
}

// renew writes all that is committed to a new checkpoint.
func (s *Store) renew() error {
	quorum := s.lastQuorum()
	if quorum == 0 {
		return errors.New("no commit has been made yet")
	}
	s.committing.Lock()
	err := s.journal.Turn(quorum)
	s.noteHead(nil)
	s.committing.Unlock()
	if err != nil {
		return err
	}
	return s.checkpoint(quorum)
}

// checkpoint writes the one that is due, if any, from the index. That has checked
// every page on the way, so damage to it never gets this far.
func (s *Store) checkpoint(quorum int) error {
	s.checkpointing.Lock()
	defer s.checkpointing.Unlock()
	if !s.journal.CheckpointDue() {
		return nil
	}
	defer s.SetAside()
	return s.withSnapshot(func(t index.Tree, at journal.Mark) error {
		return s.journal.WriteCheckpoint(at, quorum, t.Each)
	})
}

// withSnapshot calls fn with all that the journal holds, while commits go on.
func (s *Store) withSnapshot(fn func(index.Tree, journal.Mark) error) error {
	return s.withIndex(func() (*index.Index, error) {
		s.indexing.Lock()
		err := s.flush()
		used, at := s.index, s.indexed
		t, unpin := used.Pin()
		s.indexing.Unlock()
		defer unpin()
		if err != nil {
			return used, err
		}
		return used, fn(t, at)
	})
}

// Scrub checks the index, and every attached disk's journal and checkpoint. It
// heals what is damaged, and counts it against the disk.
func (s *Store) Scrub(ctx context.Context) (healedBytes int64, err error) {
	if s.journal == nil {
		return 0, nil
	}
	healedBytes, damage := s.journal.Scrub(ctx)
	if damage != nil && !errors.Is(damage, journal.ErrLost) {
		return healedBytes, damage
	}
	if damage != nil {
		if err := s.renew(); err != nil {
			return healedBytes, fmt.Errorf("%w, and a new checkpoint could not be written: %w", damage, err)
		}
		s.options.Notify(report.EventHealed, "", fmt.Sprintf("%v, so a new checkpoint was written from the index", damage))
	}
	return healedBytes, s.withSnapshot(func(t index.Tree, _ journal.Mark) error {
		return t.Each(func(journal.Change) error { return ctx.Err() })
	})
}
