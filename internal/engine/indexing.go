package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/engine/index"
	"github.com/msrfs/msrfs/internal/engine/overlay"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	// A batch for the index has from minFlushBytes to maxFlushBytes of committed changes.
	// Waiting lets short-lived records, and repeated changes to one, never reach it. In a
	// large index it takes longer for two changes to meet in a page.
	minFlushBytes, maxFlushBytes = 6 << 20, 12 << 20
	// forgetChanges are dropped from the overlay at a time, so that readers get in between.
	forgetChanges = 512
)

func flushBytesFor(t index.Tree) int64 { return min(max(minFlushBytes, t.Bytes()/96), maxFlushBytes) }

// flushBytes needs mu.
func (s *Store) flushBytes() int {
	if n := s.options.JournalBytes; n > 0 {
		return int(min(n, minFlushBytes))
	}
	return int(flushBytesFor(s.tree))
}

func (s *Store) flushIndex() error {
	return s.withIndex(func() (*index.Index, error) {
		s.indexing.Lock()
		defer s.indexing.Unlock()
		return s.index, s.flush()
	})
}

// flush moves what the journal has from the overlay to the index. The caller
// holds indexing.
func (s *Store) flush() error {
	var batch overlay.Batch
	s.mu.Lock()
	batch.Absorb(&s.logged)
	mark := s.mark
	s.mu.Unlock()

	changes := batch.Sorted()
	err := s.index.Apply(changes)
	s.mu.Lock()
	s.tree = s.index.Tree()
	if err != nil {
		batch.Absorb(&s.logged)
		s.logged = batch
	}
	s.mu.Unlock()
	if err != nil {
		return err
	}
	// The room that the journal needs follows the size of the index.
	if len(changes) > 0 {
		s.workers.journal.stir()
	}
	for some := range slices.Chunk(changes, forgetChanges) {
		s.mu.Lock()
		s.overlay.Forget(&batch, some)
		s.mu.Unlock()
	}
	if len(changes) > 0 || !mark.Same(s.indexed) || !mark.SameMountAndDisks(s.indexed) || s.index.Problem() != "" {
		s.save(s.index, mark)
	}
	return nil
}

func (s *Store) save(x *index.Index, mark journal.Mark) {
	untroubled := x.Problem() == ""
	if s.indexDir() != "" && (!s.noted || !mark.Same(s.indexed) || !mark.SameMountAndDisks(s.indexed)) {
		s.noted = s.reach.Note(mark) == nil
	}
	if x.Save(mark); s.indexDir() != "" {
		s.found.RemoveLeftovers(x, s.noted)
	}
	s.indexed = mark
	if problem := x.Problem(); problem != "" && (untroubled || x != s.index) {
		s.options.Notify(report.EventIndexProblem, "", problem)
	}
}

// indexLoader feeds journal records to an index that nobody reads yet.
type indexLoader struct {
	index *index.Index
	batch overlay.Batch
}

func (l *indexLoader) add(changes []journal.Change) error {
	for _, c := range changes {
		l.batch.Add(c)
	}
	if int64(l.batch.Bytes()) < flushBytesFor(l.index.Tree()) {
		return nil
	}
	if err := l.finish(); err != nil {
		return err
	}
	return l.index.Compact()
}

func (l *indexLoader) finish() error {
	changes := l.batch.Sorted()
	l.batch = overlay.Batch{}
	if err := l.index.Apply(changes); err != nil {
		return err
	}
	l.index.Release()
	return nil
}

// abandon removes an index that was never finished.
func (l *indexLoader) abandon(inUse *index.Index) {
	permit, _ := gate.Ask("an unfinished index",
		gate.Author.Says("nobody reads it", l.index != inUse),
		gate.Medium.Says("it has no root that could be found", !l.index.Rooted()))
	l.index.Discard(permit)
}

// openIndex takes up the saved index, if there is one, and returns the furthest that
// the state directory knows the volume to have come.
func (s *Store) openIndex() (journal.Mark, error) {
	if s.indexDir() == "" {
		return journal.Mark{}, nil
	}
	var reached journal.Mark
	s.reach, reached = index.OpenReach(s.indexDir(), s.options.Volume)
	s.found = index.Open(s.indexDir(), s.options.Volume, s.indexBox())
	if s.found.Index != nil {
		s.index, s.indexed = s.found.Index, s.found.Mark
	}
	if errors.Is(s.found.Unusable, index.ErrUnread) && reached.Same(journal.Mark{}) {
		return reached, fmt.Errorf("%w. It alone knows whether the disks are stale. Make room in %s, or give this user access, "+
			"and mount again. To do without it, mount with --state and another directory", s.found.Unusable, s.indexDir())
	}
	// Only a release that keeps no reach leaves the index further on.
	s.noted = reached.Same(s.found.Mark)
	if s.noted || s.found.Mark.Follows(reached) {
		return s.found.Mark, nil
	}
	return reached, nil
}

// loadIndex brings the index to the journal's head as the Store opens.
func (s *Store) loadIndex() error {
	s.mark = s.journal.Head()
	if s.found == nil {
		return s.rebuildIndex(nil)
	}
	if s.found.Index == nil {
		return s.rebuildIndex(s.found.Unusable)
	}
	l := indexLoader{index: s.index}
	err := s.journal.Replay(s.indexed, l.add)
	if err == nil {
		err = l.finish()
	}
	if errors.Is(err, journal.ErrLost) {
		err = errors.New("the disks' journal does not lead on from it")
	}
	if err != nil {
		return s.rebuildIndex(err)
	}
	s.tree = s.index.Tree()
	if !s.mark.Same(s.indexed) {
		s.save(s.index, s.mark)
	} else if !s.noted || !s.index.Saved() {
		s.save(s.index, s.indexed)
	}
	s.found.RemoveLeftovers(s.index, s.noted)
	return nil
}

// replaceIndex rebuilds a damaged index, unless someone else just has.
func (s *Store) replaceIndex(damaged *index.Index, why error) error {
	s.indexing.Lock()
	defer s.indexing.Unlock()
	if s.index != damaged {
		return nil
	}
	if s.journal == nil || s.workers.stopped() {
		return why
	}
	// Reading the journal may show damage on a disk.
	defer s.workers.stir()
	err := s.rebuildIndex(why)
	if err != nil {
		err = fmt.Errorf("%s, and rebuilding it failed: %w; bring back the volume's missing disks", why.Error(), err)
	}
	s.mu.Lock()
	first := s.lostIndex == nil
	s.lostIndex = err
	s.mu.Unlock()
	if err != nil && first {
		s.options.Notify(report.EventIndexProblem, "", err.Error())
	}
	return err
}

// rebuildIndex builds a new index from the disks, and only then drops the old.
// The overlay and the logged batch may repeat changes that the new one has,
// which does no harm. The caller holds indexing.
func (s *Store) rebuildIndex(why error) error {
	s.mu.RLock()
	mark := s.mark
	s.mu.RUnlock()
	l := indexLoader{index: s.newIndex("")}
	err := s.journal.Restore(mark, func() journal.Apply {
		l.abandon(s.index)
		l = indexLoader{index: s.newIndex(s.indexDir())}
		return l.add
	})
	if err == nil {
		err = l.finish()
	}
	if err != nil {
		l.abandon(s.index)
		return err
	}
	s.save(l.index, mark)
	old := s.index
	s.mu.Lock()
	s.index, s.tree = l.index, l.index.Tree()
	s.mu.Unlock()
	permit, _ := gate.Ask("the old index",
		gate.Medium.Says("it was read, and is of no use", why != nil),
		gate.Copy.Says("the disks have all the records", err == nil))
	old.Discard(permit)
	if why != nil && !mark.Untouched() {
		s.options.Notify(report.EventIndexRebuilt, "", fmt.Sprintf("rebuilt the index from the disks: %v", why))
	}
	return nil
}
