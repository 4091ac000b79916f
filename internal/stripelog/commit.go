package stripelog

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// maxTailPieces bounds the records that many tiny commits leave for one tail.
const maxTailPieces = 1024

type committer struct {
	committing sync.Mutex
	// started counts commits, and durable is the number of the last that succeeded.
	started atomic.Uint64
	durable uint64
	stopped bool
	failure atomic.Pointer[error]

	// The rest is for Run. lastChange is a time since the log was born, and awaitingPause
	// is set from a change until the commit after the next pause.
	wantCommit, wantSettle, wantPause chan struct{}
	lastChange, paddedCuts            atomic.Int64
	awaitingPause                     atomic.Bool
}

// Sync makes every change so far durable. Callers that wait together share a commit.
// If it needs disks that have missed a deadline, it waits for them to wake.
func (l *Log) Sync() error {
	err := l.syncOnce()
	if err != nil && !l.hasDisks() && l.pool.Await(l.hasDisks) {
		return l.syncOnce()
	}
	return err
}

func (l *Log) syncOnce() error {
	arrived := l.started.Load()
	l.committing.Lock()
	defer l.committing.Unlock()
	if l.durable > arrived {
		return nil
	}
	if l.stopped {
		return errClosed
	}
	number := l.started.Add(1)
	err := l.commit()
	if l.failure.Store(&err); err == nil {
		l.durable = number
	}
	return err
}

// Fence is Sync that always leaves a record of this mount in the journal. Until there
// is one, an absent disk may hold a last record of the mount before, which a later
// mount would adopt, so nothing that such a record could name may be destroyed.
func (l *Log) Fence() error {
	l.store.Seal()
	return l.Sync()
}

// settle frees the memory of finished stripes, if there are this many bytes of them.
func (l *Log) settle(atLeast int64) error {
	l.committing.Lock()
	var err error
	if l.heldBytes() >= atLeast {
		for _, e := range l.writers() {
			err = cmp.Or(err, e.writer.Settle(e.writer.Info().Stripes()))
		}
	}
	l.committing.Unlock()
	if err != nil {
		// A commit can find other disks for them, and otherwise reports why not.
		return l.Sync()
	}
	return nil
}

type cut struct {
	*entry
	segment.Cut
}

// commit freezes the changes so far, makes the stripes that they name durable, and
// only then sends them to the journal. If a disk drops out on the way, the frozen
// records would overstate what it holds, so they are frozen again first.
func (l *Log) commit() error {
	if err := l.saveHistory(); err != nil {
		return err
	}
	for range 4 * len(l.pool.View().Members) {
		cuts, err := l.freeze()
		if err != nil {
			return err
		}
		confirmed := true
		for _, c := range cuts {
			rerouted, err := l.storeStripes(c.writer, c.Info.Stripes())
			if err != nil {
				return err
			}
			confirmed = confirmed && !rerouted && c.writer.Confirms(c.Cut)
		}
		if !confirmed {
			continue
		}
		v := l.pool.View()
		if err := l.store.Commit(v.Code.K); err != nil {
			return err
		}
		l.noteProgress(cuts)
		l.finish(cuts)
		return nil
	}
	return fmt.Errorf("disks keep failing while data is being written: %w", syscall.EIO)
}

func (l *Log) freeze() (cuts []cut, err error) {
	roomBytes := l.space.TailBytes()
	err = l.store.Freeze(func(tx *metadata.Tx) error {
		cuts = cuts[:0]
		for _, e := range l.writers() {
			kept := e.journaled
			if e.tailPieces >= maxTailPieces {
				kept.End = kept.Start
			}
			c := cut{e, e.writer.Cut(kept, roomBytes)}
			if cuts = append(cuts, c); c.Info == e.recorded && len(c.Tail) == 0 {
				continue
			}
			if e.recorded == nil {
				tx.PutLastSegment(c.Info.ID)
			}
			if c.restartsTail() && e.journaled.End > e.journaled.Start {
				if err := tx.DeleteTail(c.Info.ID, e.journaled.Start); err != nil {
					return err
				}
			}
			tx.PutSegment(c.Info)
			tx.PutTail(c.Info.ID, c.TailStart, c.Tail)
		}
		l.recordProgress(tx, cuts)
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, c := range cuts {
		if c.restartsTail() {
			c.tailPieces = 0
		}
		if c.Padded {
			l.paddedCuts.Add(1)
		}
		c.tailPieces += min(len(c.Tail), 1)
		c.recorded, c.journaled = c.Info, segment.Range{Start: c.Info.StripedBytes(), End: c.TailStart + int64(len(c.Tail))}
	}
	return cuts, nil
}

func (c cut) restartsTail() bool { return c.TailStart == c.Info.StripedBytes() }

// finish takes the writers away from the segments that have had their last commit.
func (l *Log) finish(cuts []cut) {
	trimmed := false
	for _, c := range cuts {
		if c.Info.Open {
			continue
		}
		trimmed = c.writer.Trim() || trimmed
		l.mu.Lock()
		c.info, c.tail, c.recorded = c.writer.Info(), c.writer.Tail(), nil
		c.writer = nil
		l.settledBytes += c.info.Size()
		l.writing = slices.DeleteFunc(l.writing, func(e *entry) bool { return e == c.entry })
		l.mu.Unlock()
	}
	if trimmed {
		l.space.Measure()
	}
}

// Flush ends the open segment and commits. The tail becomes a stripe, unless it is
// better moved to other disks.
func (l *Log) Flush() error {
	l.appending.Lock()
	if _, writer := l.last(); writer != nil {
		writer.Close(!outdone(l.pool.View(), writer))
	}
	l.appending.Unlock()
	return l.Sync()
}

// Retire makes sure that a segment will not change by itself and that all its
// extents are recorded. It returns the record, or nil if there is no such segment.
func (l *Log) Retire(id segment.ID) (*segment.Info, error) {
	l.appending.Lock()
	l.mu.RLock()
	e := l.segments[id]
	writing := e != nil && e.writer != nil
	if writing {
		e.writer.Close(false)
	}
	l.mu.RUnlock()
	l.appending.Unlock()
	if e == nil {
		return nil, nil
	}
	e.pins.Wait()
	if writing {
		if err := l.Sync(); err != nil {
			return nil, fmt.Errorf("closing segment %v: %w", id, err)
		}
	}
	return l.Info(id), nil
}
