package stripelog

import (
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// Past the first the background is asked to commit, and past the second the caller does.
const pendingWakeBytes, pendingLimitBytes = 2 << 20, 8 << 20

// Update makes one change to the records of files, if it can be committed and there is
// room for it. It may wait for a commit, and fn may be run again.
func (l *Log) Update(c space.Class, fn func(*metadata.Tx) error) error {
	if err := l.admit(c); err != nil {
		return err
	}
	if c != space.Moves {
		defer l.changed()
	}
	return l.space.Update(c, fn)
}

// admit refuses a change that could not be made durable. Accepting it would only put
// off the error until the program that made it can no longer be told.
func (l *Log) admit(c space.Class) error {
	if l.closed.Load() {
		return errClosed
	}
	if l.pool.Writable() != nil {
		l.pool.Await(l.hasDisks)
		if err := l.pool.Writable(); err != nil {
			return err
		}
	}
	// A commit that fits a log needs no more room than the journal has set aside.
	pending, limit := l.store.PendingBytes(), min(pendingLimitBytes, l.store.LogBytes())
	// Deleting and moving make changes faster than commits take them. They wait
	// first, so that other files need not.
	if c == space.Frees || c == space.Moves {
		limit -= limit / 4
	}
	if l.Failure() == nil && pending <= limit {
		if pending > pendingWakeBytes {
			wake(l.wantCommit)
		}
		return nil
	}
	err := l.Sync()
	// A deletion can cancel the very records for which there is no room.
	if err == nil || c == space.Frees && disk.IsFull(err) && pending < 2*pendingLimitBytes {
		return nil
	}
	return fmt.Errorf("changes are refused while earlier ones cannot be made durable; see `msrfs status`: %w", err)
}

// FreeBytes is how much more the foreground may write.
func (l *Log) FreeBytes() int64 { return l.space.FreeBytes() }

// Fits returns an ENOSPC unless this much data fits, once dead space is reclaimed.
func (l *Log) Fits(bytes int64) error {
	if err := l.admit(space.Grows); err != nil {
		return err
	}
	return l.space.Fits(bytes)
}

// FitsRewrite returns an ENOSPC if moving a segment's live bytes would use up the room
// that compaction needs. frees says whether the segment goes afterwards.
func (l *Log) FitsRewrite(in *segment.Info, liveBytes int64, frees bool) error {
	return l.space.FitsRewrite(in, liveBytes, frees)
}
