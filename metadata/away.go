package metadata

import (
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

const (
	// configAway is the second byte of the key that lists the replaced disks.
	configAway = 'a'
	// maxReplaced of them are more than any code needs to write.
	maxReplaced = 256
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
	// replaced were dropped from the roster while away, and no file has changed since.
	// They know nothing of that, so they are recorded to be remembered by the next mount.
	replaced []disk.ID
	// behind are the members that missed the last change of files. A mount begins
	// without knowing of any.
	behind []disk.ID
	// insisting makes the next commit count as a change of files.
	insisting bool
}

func awayKey() []byte { return []byte{kindConfig, configAway} }

func encodeReplaced(ids []disk.ID) []byte {
	b := appendNumbers(nil, uint64(len(ids)))
	for _, id := range ids {
		b = appendNumbers(b, uint64(id))
	}
	return b
}

func decodeReplaced(value []byte) (ids []disk.ID, err error) {
	r := fieldReader{rest: value}
	for range min(r.count(), maxReplaced) {
		ids = append(ids, disk.ID(r.uint64()))
	}
	return ids, r.finish("the list of replaced disks")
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
			if s.away.replaced, malformed = decodeReplaced(value); malformed != nil {
				s.away.replaced = make([]disk.ID, s.away.k) // as many strangers as make a rival
			}
		}
		return err
	})
}

func (s *Store) detached(ids []disk.ID) []disk.ID {
	return slices.DeleteFunc(slices.Clone(ids), s.Attached)
}

// nextRecord returns the changes to send, with the list of replaced disks if they alter
// it, and whether they are quiet. The caller holds committing.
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
	if replaced = replaced[max(0, len(replaced)-maxReplaced):]; !quiet {
		replaced = nil
	}
	if !slices.Equal(replaced, a.replaced) || a.insisting {
		a.replaced = replaced
		s.sending.Add(journal.Change{Key: awayKey(), Value: encodeReplaced(replaced), Deleted: len(replaced) == 0})
		changes = s.sending.Sorted()
	}
	return changes, quiet
}

func isRoster(c journal.Change) bool {
	return len(c.Key) == 2 && c.Key[0] == kindConfig && c.Key[1] == configRoster
}

// noteChanged follows a record that changed files.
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

func (a *absences) insists() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.insisting
}
