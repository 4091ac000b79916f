package engine

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	upkeepEvery = time.Second
	// An index that is behind by too little to be worth a batch gets it after this long.
	flushEvery = 30 * time.Second
	// retryAfter spaces out attempts at work that failed, and may be costly.
	retryAfter = 10 * time.Second
)

// workers are two goroutines, so that a long checkpoint does not hold up the index.
type workers struct {
	wakeIndex, wakeJournal chan struct{}
	done                   chan struct{}
	stopOnce               *sync.Once
	group                  *sync.WaitGroup
}

func newWorkers() workers {
	return workers{
		wakeIndex: make(chan struct{}, 1), wakeJournal: make(chan struct{}, 1),
		done: make(chan struct{}), stopOnce: &sync.Once{}, group: &sync.WaitGroup{},
	}
}

func (w workers) stop() {
	w.stopOnce.Do(func() { close(w.done) })
	w.group.Wait()
}

func (w workers) stopped() bool {
	select {
	case <-w.done:
		return true
	default:
		return false
	}
}

// wait ends early when woken, and returns false once the workers are to stop.
func (w workers) wait(d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-w.done:
		return false
	case <-wake:
	case <-timer.C:
	}
	return true
}

func (s *Store) startWorkers() {
	s.workers.group.Go(s.runIndexWorker)
	if !s.options.ReadOnly {
		s.workers.group.Go(s.runJournalWorker)
	}
}

func (s *Store) wakeWorkers() {
	wake := func(c chan struct{}) {
		select {
		case c <- struct{}{}:
		default:
		}
	}
	if s.flushDue() {
		wake(s.workers.wakeIndex)
	}
	if s.journal != nil && s.journal.CheckpointDue() {
		wake(s.workers.wakeJournal)
	}
}

func (s *Store) runIndexWorker() {
	w, flushed := s.workers, time.Now()
	for w.wait(upkeepEvery, w.wakeIndex) {
		checked, err := s.checkIndex()
		// The pause lets whoever is deleting the directory finish.
		if err != nil && w.wait(upkeepEvery, nil) {
			err = s.replaceIndex(checked, err)
		}
		if err == nil && (s.flushDue() || s.witnessDue() || time.Since(flushed) >= flushEvery) {
			err, flushed = s.flushIndex(), time.Now()
		}
		if err != nil {
			w.wait(retryAfter, nil)
		}
	}
}

func (s *Store) runJournalWorker() {
	w, failing := s.workers, false
	for w.wait(upkeepEvery, w.wakeJournal) {
		err := s.tendJournal()
		if err != nil && !failing {
			s.options.Notify(report.EventWorkFailed, "", fmt.Sprintf("%v; trying again shortly", err))
		}
		if failing = err != nil; failing {
			w.wait(retryAfter, nil)
		}
	}
}

// Maintain does, once, the work that a Manual store has no goroutines for.
func (s *Store) Maintain() error {
	checked, err := s.checkIndex()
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

func (s *Store) checkIndex() (*index.Index, error) {
	s.indexing.Lock()
	defer s.indexing.Unlock()
	return s.index, s.index.Check()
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
	defer s.mu.RUnlock()
	return !s.mark.SameMountAndDisks(s.indexed) || s.index.Problem() != ""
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
