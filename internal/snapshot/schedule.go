package snapshot

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/settings"
)

// automaticPrefix makes the names those that Samba's shadow_copy2 expects.
const automaticPrefix = "@GMT-"

// retryAfter is the rest after an automatic snapshot has failed.
const retryAfter = time.Minute

// scheduleState spares Tick a look at the records while nothing is due.
type scheduleState struct {
	mu sync.Mutex
	// last is the time of the newest automatic snapshot, if known is set.
	last  time.Time
	known bool
	// unchangedAt is the count of updates at which the files were last seen to equal a snapshot.
	unchangedAt uint64
	failedAt    time.Time
	failure     atomic.Pointer[error]
}

// Tick takes the automatic snapshot that is due, if files have changed since the newest that
// lasts, and then thins the others. Otherwise it changes nothing, and so wakes no drive.
func (k *Keeper) Tick(now time.Time) {
	s, wanted := &k.schedule, k.Schedule()
	s.mu.Lock()
	defer s.mu.Unlock()
	changes := k.records().Changes() + 1
	if wanted == (settings.Schedule{}) {
		s.failure.Store(nil)
		return
	}
	if s.known && !wanted.Due(s.last, now) || s.unchangedAt == changes || now.Sub(s.failedAt).Abs() < retryAfter || !k.seat.free() {
		return
	}
	err := k.takeIfDue(wanted, now, changes)
	if s.failure.Store(&err); err != nil {
		s.failedAt = now
	}
}

func (k *Keeper) takeIfDue(wanted settings.Schedule, now time.Time, changes uint64) error {
	s := &k.schedule
	all, err := k.visible()
	if err != nil {
		return err
	}
	var newest history.Snapshot
	for _, one := range all {
		if one.Origin == history.BySchedule {
			s.last = one.Created
		}
		// The next replicate deletes its own, so the schedule cannot count on those.
		if one.Origin != history.ByReplicate {
			newest = one
		}
	}
	if s.known = true; !wanted.Due(s.last, now) {
		return nil
	}
	if changed, err := k.changedSince(newest); err != nil || !changed {
		s.unchangedAt = changes
		return err
	}
	if _, err := k.take(history.Snapshot{Name: nameAt(automaticPrefix, now), Created: now, Origin: history.BySchedule}, true); err != nil {
		return err
	}
	s.last = now
	return k.Thin()
}

func (k *Keeper) changedSince(s history.Snapshot) (changed bool, err error) {
	err = k.records().View(func(tx *engine.Tx) (err error) {
		changed, err = history.ChangedSince(tx, s)
		return err
	})
	return changed, err
}

// Thin deletes the automatic snapshots that the schedule does not keep, and no replica needs.
func (k *Keeper) Thin() error {
	return k.deleteThose(func(all []history.Snapshot, inUse func(history.Snapshot) bool) (doomed []history.Snapshot, err error) {
		isBase, err := k.bases()
		all = slices.DeleteFunc(all, func(s history.Snapshot) bool { return s.Origin != history.BySchedule })
		times := make([]time.Time, len(all))
		for i, s := range all {
			times[i] = s.Created
		}
		for i, keep := range k.Schedule().Keeps(times) {
			if !keep && !inUse(all[i]) && !isBase(all[i]) {
				doomed = append(doomed, all[i])
			}
		}
		return doomed, err
	})
}
