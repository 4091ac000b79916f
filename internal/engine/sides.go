package engine

import (
	"errors"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
)

// OtherSides returns those known to have changes of files that this Store lacks.
func (s *Store) OtherSides() []journal.Side {
	if s.journal == nil {
		return nil
	}
	return s.journal.Others()
}

// GiveUpOtherSides empties the journals of the disks that lost to Options.Keep, so that
// they can be attached. It comes before any Attach, and does nothing if read-only.
func (s *Store) GiveUpOtherSides() error {
	if s.journal == nil {
		return nil
	}
	err := s.journal.GiveUpOthers()
	if !errors.Is(err, journal.ErrLost) {
		return err
	}
	// Only the index has all the records of the side to keep, so its disks get them first.
	s.committing.Lock()
	defer s.committing.Unlock()
	s.checkpointing.Lock()
	defer s.checkpointing.Unlock()
	if err := s.withSnapshot(func(t index.Tree, _ journal.Mark) error { return s.restart(false, t) }); err != nil {
		return err
	}
	return s.journal.GiveUpOthers()
}
