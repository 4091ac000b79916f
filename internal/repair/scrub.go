package repair

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/audit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// A time further ahead than clockSlackSeconds came from a clock that was wrong, then or now.
	clockSlackSeconds = 60
	// catchUpRest keeps a disk that drops out under every scrub from starting them without end.
	catchUpRest = 24 * time.Hour
)

var errNoScrub = errors.New("no scrub is running; `msrfs scrub` starts one")

// scrubState is what the store keeps of a scrub.
type scrubState struct {
	metadata.ScrubState
	// missed has the disks of which the running scrub, or else the last, left some part unread.
	missed []disk.ID
}

func (s *scrubState) miss(ids ...disk.ID) {
	for _, id := range ids {
		if !slices.Contains(s.missed, id) {
			s.missed = append(slices.Clip(s.missed), id)
		}
	}
}

// Scrubber checks every segment that existed when it was started, in the order of their
// ids, then the records against each other, and last the labels, journal and index. Its
// place is kept in the store.
type Scrubber struct {
	r *Repairer

	// changing is held from reading the state until its successor is stored.
	changing sync.Mutex
	mu       sync.Mutex
	state    scrubState
	// round tells a slice that its scrub was cancelled and another begun.
	round uint64
	// caughtUp is when a scrub last began for the sake of missed disks, unless one has
	// read them all since.
	caughtUp time.Time
	switches uint64
	// asked is set once a person has started or resumed the scrub in this mount.
	asked atomic.Bool
	// Hours returns those within which any other scrub runs. Nil means any.
	Hours func() settings.Hours

	// The rest belongs to the slices, which run one at a time.
	uncached   uncached
	audit      *audit.Audit
	auditRound uint64
}

// NewScrubber takes up where the last mount left off.
func NewScrubber(r *Repairer) (*Scrubber, error) {
	s := &Scrubber{r: r}
	return s, r.Store.View(func(tx *metadata.Tx) (err error) {
		// With a malformed record no scrub is known of. A failure of the index spoils the view.
		if s.state.ScrubState, err = tx.ScrubState(); err != nil {
			s.state.ScrubState = metadata.ScrubState{}
		}
		s.state.missed, err = readMissed((*engine.Tx)(tx))
		return err
	})
}

func (s *Scrubber) current() (scrubState, uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state, s.round
}

// Switches counts the times that a scrub has begun, paused, resumed or ended. It differs while one rests.
func (s *Scrubber) Switches() uint64 {
	resting := s.resting()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state.Active && resting {
		return ^s.switches
	}
	return s.switches
}

// resting reports whether a scrub would have to wait for its hours.
func (s *Scrubber) resting() bool {
	return s.Hours != nil && !s.asked.Load() && !s.Hours().Has(time.Now())
}

func (s *Scrubber) update(edit func(*scrubState) error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	before, _ := s.current()
	state := before
	if err := edit(&state); err != nil {
		return err
	}
	if err := s.r.Store.Update(func(tx *metadata.Tx) error {
		tx.PutScrubState(state.ScrubState)
		if !slices.Equal(before.missed, state.missed) {
			putMissed((*engine.Tx)(tx), state.missed)
		}
		return nil
	}); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state = state; state.Active && !before.Active {
		s.round++
	}
	if state.Active != before.Active || state.Paused != before.Paused {
		s.switches++
	}
	if before.Active && !state.Active {
		s.asked.Store(false)
	}
	if !state.Active && len(state.missed) == 0 {
		s.caughtUp = time.Time{}
	}
	return nil
}

// unixNow is the time as the store can hold it.
func unixNow() int64 { return max(1, time.Now().Unix()) }

func inFuture(seconds int64) bool { return seconds > unixNow()+clockSlackSeconds }

// Start begins a scrub, or resumes the one under way. A rate of zero is no limit.
// It runs at any hour.
func (s *Scrubber) Start(bytesPerSecond int64) error {
	s.asked.Store(true)
	return s.start(bytesPerSecond)
}

func (s *Scrubber) start(bytesPerSecond int64) error {
	if err := s.r.Log.Flush(); err != nil {
		return err
	}
	s.r.Suspects.AllDisks()
	var last segment.ID
	for in := range s.r.Catalog.Snapshot().All() {
		if !in.Writing {
			last = max(last, in.ID)
		}
	}
	return s.update(func(state *scrubState) error {
		if !state.Active {
			*state = scrubState{ScrubState: metadata.ScrubState{Active: true, Last: last, Finished: state.Finished, Rested: state.Rested}}
			s.r.Notify(report.EventScrubStarted, "", "a scrub has started")
		}
		state.Paused, state.BytesPerSecond = false, max(0, bytesPerSecond)
		return nil
	})
}

// StartIfDue begins a scrub if the last was longer ago than every, or at a time that
// cannot be right, or if the disks that it missed are back.
func (s *Scrubber) StartIfDue(every time.Duration) error {
	state, _ := s.current()
	switch {
	case state.Active || every <= 0 || s.resting():
		return nil
	case inFuture(state.Rested) || time.Since(time.Unix(state.Rested, 0)) > every:
		return s.start(0)
	case len(state.missed) == 0 || len(away(s.r.Pool.View(), state.missed)) > 0:
		return nil
	}
	s.mu.Lock()
	due := s.caughtUp.IsZero() || time.Since(s.caughtUp) > catchUpRest
	s.mu.Unlock()
	if !due {
		return nil
	}
	if err := s.start(state.BytesPerSecond); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.caughtUp = time.Now()
	return nil
}

// away returns those of the disks that still belong to the volume and are not online.
func away(v *pool.View, ids []disk.ID) []pool.Member {
	return v.Those(func(m pool.Member) bool { return !m.Online() && slices.Contains(ids, m.ID) })
}

// Pause stops a scrub where it is.
func (s *Scrubber) Pause() error {
	return s.update(func(state *scrubState) error {
		if !state.Active {
			return errNoScrub
		}
		state.Paused = true
		return nil
	})
}

// Cancel abandons a scrub.
func (s *Scrubber) Cancel() error {
	return s.update(func(state *scrubState) error {
		if !state.Active {
			return errNoScrub
		}
		state.Active, state.Paused, state.Rested, state.missed = false, false, unixNow(), nil
		return nil
	})
}

// Status describes the running scrub, or else the last.
func (s *Scrubber) Status() report.Scrub {
	state, _ := s.current()
	status := report.Scrub{
		Running: state.Active && !state.Paused, Paused: state.Paused, Incomplete: len(state.missed) > 0,
		CheckedBytes: state.CheckedBytes, HealedBytes: state.HealedBytes,
	}
	status.Waiting = status.Running && s.resting()
	if state.Finished > 0 && !inFuture(state.Finished) {
		status.Finished = time.Unix(state.Finished, 0)
	}
	return status
}

// Findings reports a scrub that ended without having read every disk.
func (s *Scrubber) Findings() []report.Finding {
	state, _ := s.current()
	if state.Active || len(state.missed) == 0 {
		return nil
	}
	v := s.r.Pool.View()
	f := report.Finding{Gravity: report.Caution, Message: incomplete(v, state.missed)}
	if len(away(v, state.missed)) == 0 {
		f.Steps = []report.Step{{Why: "To check every disk:", Command: []string{"scrub", report.MountPoint}}}
	}
	return []report.Finding{f}
}

func incomplete(v *pool.View, missed []disk.ID) string {
	var paths []string
	for _, id := range missed {
		if m, ok := v.Member(id); ok {
			paths = append(paths, m.Path)
		}
	}
	if len(paths) == 0 {
		paths = []string{"a disk that has since left the volume"}
	}
	return fmt.Sprintf("the last scrub does not count, since it could not read all of %s", strings.Join(paths, ", "))
}
