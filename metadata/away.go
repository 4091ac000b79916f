package metadata

import (
	"bytes"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// configAway is the second byte of the key of the absentees.
	configAway = 'a'
	// maxAbsentees in a list are more than any code needs to write.
	maxAbsentees = 256
)

// changesFiles reports whether a change alters a file, moves its data or frees a
// segment. Counters, the reverse map and tails only follow from changes that do.
func changesFiles(c journal.Change) bool {
	switch c.Key[0] {
	case kindConfig, kindCounter, kindOrphan, kindOwner, kindTail, kindUsage:
		return false
	case kindSegment:
		return c.Deleted
	}
	return true
}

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

func awayKey() []byte { return []byte{kindConfig, configAway} }

// encode returns nil if there are none.
func (a absentees) encode() (b []byte) {
	if len(a.replaced)+len(a.behind) == 0 {
		return nil
	}
	for _, ids := range [][]disk.ID{a.replaced, a.behind} {
		b = appendNumbers(b, uint64(len(ids)))
		for _, id := range ids {
			b = appendNumbers(b, uint64(id))
		}
	}
	return b
}

func decodeAbsentees(value []byte) (a absentees, err error) {
	r := fieldReader{rest: value}
	for _, ids := range []*[]disk.ID{&a.replaced, &a.behind} {
		for range min(r.count(), maxAbsentees) {
			*ids = append(*ids, disk.ID(r.uint64()))
		}
	}
	return a, r.finish("the list of absent disks")
}

func (a *absences) setRoster(roster Roster) {
	a.k, a.members = roster.Code.K, nil
	for _, m := range roster.Members {
		a.members = append(a.members, m.ID)
	}
}

// loadAbsences runs as the Store opens. A bad roster is for its other readers to report.
func (s *Store) loadAbsences() error {
	return s.View(func(tx *Tx) error {
		if roster, err := tx.Roster(); err == nil {
			s.away.setRoster(roster)
		}
		value, ok, err := tx.get(awayKey())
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
	quiet = !a.insisting && !slices.ContainsFunc(changes, changesFiles)
	replaced := a.replaced
	if i := slices.IndexFunc(changes, isRoster); i >= 0 {
		if roster, err := decodeRoster(changes[i].Value); err == nil {
			away := s.detached(a.members)
			a.setRoster(roster)
			replaced = slices.DeleteFunc(slices.Concat(replaced, away), func(id disk.ID) bool { return slices.Contains(a.members, id) })
		}
	}
	if a.replaced = replaced[max(0, len(replaced)-maxAbsentees):]; !quiet {
		a.absentees = absentees{behind: s.detached(a.members)}
	}
	if value := a.encode(); !bytes.Equal(value, a.recorded) || a.insisting {
		a.recorded = value
		s.sending.Add(journal.Change{Key: awayKey(), Value: value, Deleted: value == nil})
		changes = s.sending.Sorted()
	}
	return changes, quiet
}

func isRoster(c journal.Change) bool {
	return len(c.Key) == 2 && c.Key[0] == kindConfig && c.Key[1] == configRoster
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
