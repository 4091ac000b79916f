package engine

import (
	"bytes"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/journal"
)

// maxAbsentees in a list are more than any code needs to write.
const maxAbsentees = 256

// absences tracks the disks that could be in use on another side. To be a rival, that
// side needs k disks, and one of them must hold this side's last change of files:
// otherwise the two would be split whatever this side did next.
type absences struct {
	mu      sync.Mutex
	k       int
	members []disk.ID
	absentees
	// recorded is the value of their record, as last given to the journal.
	recorded []byte
	// insisting makes the next commit count as a change of files.
	insisting bool
}

// absentees is what the next mount could not tell from the roster.
type absentees struct {
	// replaced left the roster while away, and no file has changed since. They know
	// nothing of that, and can still be mounted.
	replaced []disk.ID
	// behind missed the last change of files, and have not caught up.
	behind []disk.ID
}

// encode returns nil if there are none.
func (a absentees) encode() (b []byte) {
	if len(a.replaced)+len(a.behind) == 0 {
		return nil
	}
	for _, ids := range [][]disk.ID{a.replaced, a.behind} {
		b = fields.AppendNumbers(b, uint64(len(ids)))
		for _, id := range ids {
			b = fields.AppendNumbers(b, uint64(id))
		}
	}
	return b
}

func decodeAbsentees(value []byte) (a absentees, err error) {
	r := fields.NewReader(value)
	for _, ids := range []*[]disk.ID{&a.replaced, &a.behind} {
		for range min(r.Count(), maxAbsentees) {
			*ids = append(*ids, disk.ID(r.Uint64()))
		}
	}
	return a, r.Finish("the list of absent disks")
}

// loadAbsences runs as the Store opens. A bad roster is for its other readers to report.
func (s *Store) loadAbsences() error {
	return s.View(func(tx *Tx) error {
		if roster, err := s.schema.Roster(tx); err == nil {
			s.away.k, s.away.members = roster.K, roster.Members
		}
		value, ok, err := tx.Get(s.schema.AwayKey())
		if ok {
			var malformed error
			if s.away.absentees, malformed = decodeAbsentees(value); malformed != nil {
				s.away.absentees = absentees{replaced: make([]disk.ID, s.away.k)} // enough unknown disks for a rival
			}
			s.away.recorded = s.away.encode()
		}
		return err
	})
}

func (s *Store) detached(ids []disk.ID) []disk.ID {
	return slices.DeleteFunc(slices.Clone(ids), s.Attached)
}

// nextRecord returns the changes to send, with the absentees if those have changed,
// and whether they are quiet. The caller holds committing.
func (s *Store) nextRecord() (changes []journal.Change, quiet bool) {
	a := &s.away
	a.mu.Lock()
	defer a.mu.Unlock()
	changes = s.sending.Sorted()
	quiet = !a.insisting && !slices.ContainsFunc(changes, s.schema.ChangesFiles)
	replaced := a.replaced
	if roster, ok := s.schema.RosterIn(changes); ok {
		away := s.detached(a.members)
		a.k, a.members = roster.K, roster.Members
		replaced = slices.DeleteFunc(slices.Concat(replaced, away), func(id disk.ID) bool { return slices.Contains(a.members, id) })
	}
	if a.replaced = replaced[max(0, len(replaced)-maxAbsentees):]; !quiet {
		a.absentees = absentees{behind: s.detached(a.members)}
	}
	if value := a.encode(); !bytes.Equal(value, a.recorded) || a.insisting {
		a.recorded = value
		s.sending.Add(journal.Change{Key: s.schema.AwayKey(), Value: value, Deleted: value == nil})
		changes = s.sending.Sorted()
	}
	return changes, quiet
}

// noteChanged follows a record that changed files, during which more disks may have left.
func (s *Store) noteChanged() {
	a := &s.away
	a.mu.Lock()
	defer a.mu.Unlock()
	a.behind, a.insisting = s.detached(a.members), false
}

func (a *absences) noteCaughtUp(id disk.ID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.behind = slices.DeleteFunc(a.behind, func(o disk.ID) bool { return o == id })
}

// MayHaveRival reports whether disks that are away could form a side that writes, and
// that this side would have to yield to, having changed no file since they left.
func (s *Store) MayHaveRival() bool {
	a := &s.away
	a.mu.Lock()
	defer a.mu.Unlock()
	away := s.detached(slices.Concat(a.members, a.replaced))
	return len(away) >= a.k && slices.ContainsFunc(away, func(id disk.ID) bool { return !slices.Contains(a.behind, id) })
}

// Insist has the next Commit count as a change of files, so that this side yields to none.
func (s *Store) Insist() {
	s.away.mu.Lock()
	defer s.away.mu.Unlock()
	s.away.insisting = true
}

// absencesDue reports whether they call for a record of their own.
func (s *Store) absencesDue(quorum int) bool {
	a := &s.away
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.insisting || !bytes.Equal(a.encode(), a.recorded) && len(a.members)-len(s.detached(a.members)) >= quorum
}
