package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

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
	// The next round looks whether the other pair of files is to shrink too.
	defer s.workers.journal.stir()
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
	defer s.workers.journal.stir()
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
