// Package admit decides whether a change may go ahead: whether it could be committed,
// whether there is room for it, and whether work that nobody asked for is safe with the
// disks at hand.
package admit

import (
	"fmt"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Past the first the background is asked to commit, and past the second the caller does.
const pendingWakeBytes, pendingLimitBytes = 2 << 20, 8 << 20

// Admitter admits the changes to one volume. It is safe for concurrent use.
type Admitter struct {
	store  *metadata.Store
	pool   *pool.Pool
	space  *space.Keeper
	commit *commit.Committer
	// hopeless is how things stood when room was last looked for in vain.
	hopeless atomic.Pointer[space.Standing]
}

// New returns an Admitter.
func New(store *metadata.Store, disks *pool.Pool, room *space.Keeper, commits *commit.Committer) *Admitter {
	return &Admitter{store: store, pool: disks, space: room, commit: commits}
}

// Update makes one change to the records, if it can be committed and room is found for it
// with no reclaiming. It may wait for a commit, and fn may be run again.
func (a *Admitter) Update(c space.Class, fn func(*metadata.Tx) error) error {
	for {
		lacks, err := a.Try(c, fn)
		if err != nil || lacks == (space.Need{}) {
			return err
		}
		if err := a.Find(lacks); err != nil {
			return err
		}
	}
}

// Try is Update that does not look for room. If it lacks any, it changes nothing and says
// how much.
func (a *Admitter) Try(c space.Class, fn func(*metadata.Tx) error) (lacks space.Need, err error) {
	if err := a.Check(c); err != nil {
		return lacks, err
	}
	if c != space.Moves {
		defer a.commit.Changed()
	}
	return a.space.Update(c, fn)
}

// Check refuses a change that could not be made durable. Accepting it would only put
// off the error until the program that made it can no longer be told.
func (a *Admitter) Check(c space.Class) error {
	if a.commit.Closing() {
		return commit.ErrClosed
	}
	if a.pool.Writable() != nil {
		a.commit.AwaitDisks()
		if err := a.pool.Writable(); err != nil {
			return err
		}
	}
	// A commit that fits a log needs no more room than the journal has set aside.
	pending, limit := a.store.PendingBytes(), min(pendingLimitBytes, a.store.LogBytes())
	// Deleting and moving make changes faster than commits take them. They wait
	// first, so that other files need not.
	if c == space.Frees || c == space.Moves {
		limit -= limit / 4
	}
	if a.commit.Failure() == nil && pending <= limit {
		if pending > pendingWakeBytes {
			a.commit.Soon()
		}
		return nil
	}
	err := a.commit.Sync()
	// A deletion can cancel the very records for which there is no room.
	if err == nil || c == space.Frees && disk.IsFull(err) && pending < 2*pendingLimitBytes {
		return nil
	}
	return fmt.Errorf("changes are refused while earlier ones cannot be made durable; see `msrfs status`: %w", err)
}
