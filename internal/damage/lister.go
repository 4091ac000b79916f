// Package damage lists and counts the files that cannot be read in full. That can take
// long, since one lost disk too many damages every file, and a status must not. So a count
// runs by itself, and whoever asks is given what has been found so far, marked as such.
package damage

import (
	"context"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// MaxPaths bounds a list.
	MaxPaths = 10000
	// patience is how long a count is waited for. One that has looked at fewer than
	// fewItems segments and files is waited for longer, so that a little damage is reported
	// in full on a machine that is merely busy.
	patience, longPatience = 400 * time.Millisecond, 5 * time.Second
	fewItems               = 1000
	// A count that outlasted the patience is not made again for restFactor times as long
	// as it took, unless other segments are damaged.
	restFactor = 10
)

// Records are where a count looks.
type Records struct {
	// EachFlawedFile and EachFileIn may name a file more than once.
	EachFlawedFile func(fn func(metadata.Ino)) error
	EachFileIn     func(id segment.ID, ranges []segment.Range, fn func(metadata.Ino)) error
	Paths          func(files []metadata.Ino, limit int) ([]string, error)
}

// Scope is the damage that is to be traced to files.
type Scope struct {
	// Suspects are the segments that may have unreadable bytes, and Unreadable finds those.
	Suspects   []*segment.Info
	Unreadable func(*segment.Info) []segment.Range
	// Disks changes when a disk comes or goes, and Records with any record.
	Disks, Records uint64
}

// List is the damaged files.
type List struct {
	// Paths is sorted, and cut at MaxPaths.
	Paths []string
	Count int
	// Counting means that Count is not final: it is what has been found so far, or what
	// was found before the latest changes of files.
	Counting bool
	Err      error
}

// Lister makes one count at a time.
type Lister struct {
	records Records

	// mu makes callers take turns. Each count is waited for by the first alone.
	mu     sync.Mutex
	closed bool
	// slow is the last count, if it outlasted the patience. earlier is the outcome of the
	// one before it, if that was of the same damage.
	slow    *count
	earlier List
	running sync.WaitGroup
}

// NewLister returns a Lister, which must be closed if List has been called.
func NewLister(records Records) *Lister { return &Lister{records: records} }

// ListAll returns the final list, however long that takes.
func (l *Lister) ListAll(scope Scope) List {
	c := newCount(l.records, scope)
	c.run(context.Background())
	return c.soFar()
}

// List returns what can be found in a short time. The count then goes on for later calls.
func (l *Lister) List(scope Scope) List {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return l.ListAll(scope)
	}
	c := newCount(l.records, scope)
	earlier := List{}
	if old := l.slow; old != nil && old.damage == c.damage {
		if old.stands(scope.Records) {
			return l.report(scope)
		}
		earlier = old.soFar()
	}
	l.abandon()
	ctx, cancel := context.WithCancel(context.Background())
	l.running.Go(func() {
		defer cancel()
		c.run(ctx)
	})
	if c.endsWithin(patience) || c.isSmall() && c.endsWithin(longPatience-patience) {
		return c.soFar()
	}
	c.cancel, l.slow, l.earlier = cancel, c, earlier
	return l.report(scope)
}

// report describes the slow count. While it is made again, the last one is the better guess.
func (l *Lister) report(scope Scope) List {
	list := l.slow.soFar()
	if list.Counting && list.Count < l.earlier.Count {
		list.Paths, list.Count = l.earlier.Paths, l.earlier.Count
	}
	list.Counting = list.Counting || l.slow.changes != scope.Records
	return list
}

func (l *Lister) abandon() {
	if l.slow != nil {
		l.slow.cancel()
	}
	l.slow, l.earlier = nil, List{}
}

// Close stops the count under way, and waits until it reads no more records.
func (l *Lister) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	l.abandon()
	l.running.Wait()
}
