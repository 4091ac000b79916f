package damage

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// firstPaths files are named as soon as they are found, for those who cannot wait for the end.
const firstPaths = 100

// fingerprint tells one scope's damage from another's.
type fingerprint struct {
	disks    uint64
	suspects int
	idSum    segment.ID
}

// count is one search for the damaged files.
type count struct {
	records Records
	damage  fingerprint
	// changes is the scope's Records when the count began.
	changes uint64
	began   time.Time
	cancel  context.CancelFunc
	done    chan struct{}
	// scope and files belong to run.
	scope Scope
	files fileSet

	mu   sync.Mutex
	list List
	// items counts the segments in the scope and the files that have been found.
	items     int
	restUntil time.Time
}

func newCount(records Records, scope Scope) *count {
	c := &count{
		records: records, damage: fingerprint{disks: scope.Disks, suspects: len(scope.Suspects)}, changes: scope.Records,
		began: time.Now(), done: make(chan struct{}), scope: scope, files: fileSet{},
		list: List{Paths: []string{}, Counting: true}, items: len(scope.Suspects),
	}
	for _, in := range scope.Suspects {
		c.damage.idSum += in.ID
	}
	return c
}

func (c *count) run(ctx context.Context) {
	defer close(c.done)
	err := c.records.EachFlawedFile(c.add)
	named := false
	for _, in := range c.scope.Suspects {
		if err != nil || ctx.Err() != nil {
			break
		}
		if !named && c.soFar().Count >= firstPaths {
			named, err = true, c.name(firstPaths)
		}
		if ranges := c.scope.Unreadable(in); len(ranges) > 0 && err == nil {
			err = c.records.EachFileIn(in.ID, ranges, c.add)
		}
	}
	if err == nil && ctx.Err() == nil && len(c.files) > 0 {
		err = c.name(MaxPaths)
	}
	c.scope, c.files = Scope{}, nil
	c.mu.Lock()
	defer c.mu.Unlock()
	c.list.Counting, c.list.Err = ctx.Err() != nil, err
	c.restUntil = time.Now().Add(restFactor * time.Since(c.began))
}

func (c *count) add(ino metadata.Ino) {
	if c.files.add(ino) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.list.Count++
		c.items++
	}
}

// name lists the paths of the oldest files found so far.
func (c *count) name(limit int) error {
	paths, err := c.records.Paths(c.files.lowest(limit), limit)
	paths = append([]string{}, paths...)
	slices.Sort(paths)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.list.Paths = paths
	return err
}

func (c *count) soFar() List {
	c.mu.Lock()
	defer c.mu.Unlock()
	list := c.list
	// A file may have several names.
	list.Count = max(list.Count, len(list.Paths))
	return list
}

func (c *count) isSmall() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.items < fewItems
}

func (c *count) endsWithin(limit time.Duration) bool {
	select {
	case <-c.done:
		return true
	case <-time.After(limit):
		return false
	}
}

// stands reports whether the count is to be gone by, rather than made again.
func (c *count) stands(changes uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.list.Counting || c.changes == changes && c.list.Err == nil || time.Now().Before(c.restUntil)
}
