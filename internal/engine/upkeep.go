package engine

import (
	"errors"
	"fmt"
	"time"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// Upkeep follows activity. Once that has ended, the journal's worker sleeps until the next
// commit, so the disks can spin down. The index's worker only looks, now and then, whether
// the state directory is still there.

const (
	upkeepEvery    = time.Second
	idleCheckEvery = 10 * time.Second
	// An index that is behind by too little to be worth a batch gets it after this long.
	flushEvery = 30 * time.Second
	// retryAfter spaces out attempts at work that failed, and may be costly.
	retryAfter = 10 * time.Second
)

func (s *Store) startWorkers() {
	s.workers.stir()
	s.workers.group.Go(s.runIndexWorker)
	if !s.options.ReadOnly {
		s.workers.group.Go(s.runJournalWorker)
	}
}

// hurryWorkers follows a commit.
func (s *Store) hurryWorkers() {
	if s.flushDue() {
		s.workers.index.hurry()
	}
	if s.journal != nil && s.journal.CheckpointDue() {
		s.workers.journal.hurry()
	}
}

func (s *Store) runIndexWorker() {
	w, flushed := s.workers, time.Now()
	for w.next(w.index, time.After(idleCheckEvery)) {
		checked, err := s.tendIndex()
		// The pause lets whoever is deleting the directory finish.
		if err != nil && w.pause(upkeepEvery, nil) {
			err = s.replaceIndex(checked, err)
		}
		if err == nil && (s.flushDue() || s.witnessDue() || time.Since(flushed) >= flushEvery) {
			err, flushed = s.flushIndex(), time.Now()
		}
		if err != nil {
			w.pause(retryAfter, nil)
		}
		if err != nil || s.witnessDue() {
			w.index.stir()
		}
	}
}

func (s *Store) runJournalWorker() {
	w, failing := s.workers, false
	for w.next(w.journal, nil) {
		err := s.tendJournal()
		if err != nil && !failing {
			s.options.Notify(report.EventWorkFailed, "", fmt.Sprintf("%v; trying again shortly", err))
		}
		if failing = err != nil; failing {
			w.pause(retryAfter, nil)
			w.journal.stir()
		}
	}
}

// Maintain does, once, the work that a Manual store has no goroutines for.
func (s *Store) Maintain() error {
	checked, err := s.tendIndex()
	if err != nil {
		err = s.replaceIndex(checked, err)
	}
	if err == nil && (s.flushDue() || s.witnessDue()) {
		err = s.flushIndex()
	}
	if s.journal == nil || s.options.ReadOnly {
		return err
	}
	return errors.Join(err, s.tendJournal())
}

func (s *Store) tendIndex() (*index.Index, error) {
	s.indexing.Lock()
	defer s.indexing.Unlock()
	if err := s.index.Check(); err != nil {
		return s.index, err
	}
	return s.index, s.index.Compact()
}

func (s *Store) flushDue() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.logged.Bytes() >= s.flushBytes()
}

// witnessDue reports whether the index should be saved now, however little has
// changed. It is what shows up a stale disk at the next mount, so it has to learn
// soon that a disk was left behind. A save that failed is also tried again.
func (s *Store) witnessDue() bool {
	s.indexing.Lock()
	defer s.indexing.Unlock()
	s.mu.RLock()
	mark := s.mark
	s.mu.RUnlock()
	return !mark.SameMountAndDisks(s.indexed) || s.index.Problem() != ""
}

func (s *Store) tendJournal() error {
	s.SetAside()
	s.journal.LeaveReceipts(false)
	err := s.journal.HealSuspects()
	quorum := s.lastQuorum()
	switch {
	case quorum == 0:
		return err
	case errors.Is(err, journal.ErrLost), err == nil && s.journal.Bloated(s.liveBytes()):
		return s.renew()
	}
	return errors.Join(err, s.checkpoint(quorum))
}

// SetAside claims room on each disk for the journal, to suit the metadata's present size.
func (s *Store) SetAside() { s.journal.SetAside(s.liveBytes()) }

func (s *Store) liveBytes() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.tree.Bytes() + int64(s.logged.Bytes())
}
