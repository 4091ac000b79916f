package admit

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/space"
)

// A change that lacks room has one thing after another done for it, cheapest first: the
// disks are measured afresh, dead space is reclaimed, the changes that wait are committed,
// and the journal gives back what it does not need. Reclaiming makes changes of its own, so
// it lies above this package. A search therefore comes in two halves, and a caller that can
// have dead space reclaimed does so between them.

// Search is the rest of a search for room.
type Search struct {
	admitter *Admitter
	need     space.Need
	before   space.Standing
	// AimBytes is the free space that is worth reclaiming for.
	AimBytes int64
}

// Find is a whole search, with no reclaiming. It returns space.ErrFull if that is in vain.
func (a *Admitter) Find(n space.Need) error {
	s, err := a.Look(n)
	if s == nil {
		return err
	}
	return s.Finish()
}

// Look is the first half of a search. It returns no Search if the need is met, or if there
// is an error.
func (a *Admitter) Look(n space.Need) (*Search, error) {
	if a.space.BetterCommitFirst(n) {
		if err := a.commit.Fence(); err != nil {
			return nil, err
		}
	}
	if a.space.Meet(n) {
		return nil, nil
	}
	if a.space.Measure(); a.space.Meet(n) {
		return nil, nil
	}
	// A program that keeps trying should not have all the rest done again for nothing.
	s := &Search{a, n, a.space.Standing(n.Class), a.space.AimBytes(n)}
	if last := a.hopeless.Load(); last != nil && *last == s.before {
		return nil, space.ErrFull
	}
	return s, nil
}

// Finish is the second half.
func (s *Search) Finish() error {
	a := s.admitter
	if a.space.Meet(s.need) {
		return nil
	}
	// Changes that wait are charged for more than they will take.
	if a.store.PendingBytes() > 0 {
		if err := a.commit.Fence(); err != nil || a.space.Meet(s.need) {
			return err
		}
	}
	err := a.tighten(true)
	if a.space.Meet(s.need) {
		return nil
	}
	if err != nil && !disk.IsFull(err) {
		return err
	}
	// Disks that have gone meanwhile offer no room either.
	if err := a.pool.Writable(); err != nil {
		return err
	}
	a.hopeless.Store(&s.before)
	return space.ErrFull
}

// GiveBack returns to the disks the room that the journal holds and does not need.
func (a *Admitter) GiveBack() error { return a.tighten(a.space.Scarce()) }

// tighten shrinks the journal to what a full volume needs. If pressed, it goes after small
// gains too.
func (a *Admitter) tighten(pressed bool) error {
	defer a.space.Measure()
	loggedBytes := a.space.CancelCredit()
	if !pressed {
		loggedBytes = 0
	}
	return (*engine.Store)(a.store).Tighten(loggedBytes, a.commit.Fence)
}
