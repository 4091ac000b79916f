package commit

import (
	"cmp"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
)

// Data stays in memory until it is synced, and two things bound how much. One is the
// budget of memory. The other is the promise that a change is durable within 5 seconds: a
// commit may have to wait for one sync and then make its own, so neither may take long.
// Slow disks therefore get smaller stripes, and fewer of them at a time.
//
// A sync costs a drive about four seeks, so stripes are synced in pairs, ahead of their
// commit, while the next ones fill.

const (
	// syncTime is how long the disks should need for all that is in memory.
	syncTime = 1250 * time.Millisecond
	// This much is allowed however slow they are, and however small the stripes.
	leastUnsyncedBytes = 3 * segment.SmallTailBytes
	// The timer is asked to sync once a segment holds syncedTogether stripes. With mostHeld, its
	// writer waits.
	syncedTogether, mostHeld = 2, 4
)

// unsyncedLimit is the most data that should be in memory. Until they have been measured, local
// disks are trusted with one more stripe.
func (c *Committer) unsyncedLimit(fullBytes int64) (bytes int64, measured bool) {
	if bytes, measured = c.array.DurableIn(syncTime); measured {
		return max(bytes, leastUnsyncedBytes), true
	}
	if c.pool.View().Count(func(m pool.Member) bool { return disk.IsRemote(m.Path) }) > 0 {
		return leastUnsyncedBytes, false
	}
	return leastUnsyncedBytes + fullBytes, false
}

// StripeBytes is the data in the largest stripe that the disks are fast enough for, going by
// what they have shown so far. It is no more than fullBytes.
func (c *Committer) StripeBytes(fullBytes int64) int64 {
	limit, measured := c.unsyncedLimit(fullBytes)
	if !measured {
		return fullBytes
	}
	return min(fullBytes, max(segment.SmallTailBytes, limit/int64(max(3, len(c.catalog.Writers())))))
}

// AwaitMemory comes before a writer's tail grows, and makes it wait if the disks are too far
// behind. It returns how large the stripe may become. The first of a mount is small, and
// shows how fast the disks are.
func (c *Committer) AwaitMemory(w *segment.Writer) (stripeBytes int64, err error) {
	if c.isBehind(w) {
		c.timer.waitingWriters.Add(1)
		err = c.syncStripes(func() bool { return c.isBehind(w) })
		c.timer.lastChange.Mark()
		c.timer.waitingWriters.Add(-1)
	}
	c.SyncIfDue()
	m, _ := c.inMemory()
	if _, measured := c.unsyncedLimit(w.FullBytes()); !measured && m.HeldBytes == 0 {
		return min(w.FullBytes(), segment.SmallTailBytes), err
	}
	return c.StripeBytes(w.FullBytes()), err
}

// SyncIfDue asks the timer to sync stripes, if there are enough of them.
func (c *Committer) SyncIfDue() {
	if c.shouldSync() {
		wake(c.timer.wantStripesSynced)
	}
}

// inMemory sums what all writers have.
func (c *Committer) inMemory() (sum segment.InMemory, largestStripeBytes int64) {
	for _, w := range c.catalog.Writers() {
		m := w.InMemory()
		sum = segment.InMemory{HeldBytes: sum.HeldBytes + m.HeldBytes, TailBytes: sum.TailBytes + m.TailBytes, Bytes: sum.Bytes + m.Bytes}
		largestStripeBytes = max(largestStripeBytes, w.FullBytes())
	}
	return sum, c.StripeBytes(largestStripeBytes)
}

func (c *Committer) isBehind(w *segment.Writer) bool {
	m, stripeBytes := c.inMemory()
	limit, _ := c.unsyncedLimit(stripeBytes)
	more := max(0, stripeBytes-w.InMemory().TailBytes)
	return m.HeldBytes >= max(leastUnsyncedBytes, (2*mostHeld-1)*stripeBytes/2) ||
		m.HeldBytes > 0 && (m.HeldBytes+m.TailBytes+more > limit || m.Bytes+more > buffer.Budget())
}

func (c *Committer) shouldSync() bool {
	m, stripeBytes := c.inMemory()
	if _, measured := c.unsyncedLimit(stripeBytes); !measured {
		return m.HeldBytes >= segment.SmallTailBytes/2
	}
	return m.HeldBytes >= max(segment.SmallTailBytes, (2*syncedTogether-1)*stripeBytes/2)
}

// syncStripes frees the memory of whole stripes, if that is still due when its turn comes.
func (c *Committer) syncStripes(due func() bool) error {
	c.committing.Lock()
	var err error
	if due() {
		var cuts []cut
		for _, w := range c.catalog.Writers() {
			cuts = append(cuts, cut{Cut: segment.Cut{Info: w.Info()}, writer: w})
		}
		err = syncTogether(holding(cuts))
	}
	c.committing.Unlock()
	if err != nil {
		// A commit can find other disks for them, and otherwise reports why not.
		return c.Sync()
	}
	return nil
}

// holding returns the cuts whose writers hold stripes.
func holding(cuts []cut) []cut {
	return slices.DeleteFunc(slices.Clone(cuts), func(c cut) bool { return c.writer.InMemory().HeldBytes == 0 })
}

// syncTogether writes all the stripes of some cuts before it syncs any, so that they share the
// flushes of their drives.
func syncTogether(cuts []cut) error {
	if len(cuts) > 1 {
		parallel.Each(cuts, func(c cut) { c.writer.Write(c.Info.Stripes()) })
	}
	return cmp.Or(parallel.Map(cuts, func(c cut) error { return c.writer.Sync(c.Info.Stripes()) })...)
}
