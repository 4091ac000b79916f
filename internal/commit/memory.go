package commit

import "cmp"

// A stripe stays in memory until it is synced. Past the first figure the timer is asked to
// sync stripes ahead of their commit, and past the second the writer does.
const heldWakeBytes, heldLimitBytes = 24 << 20, 64 << 20

// BoundMemory comes before an append, and makes it wait if the disks are too far behind.
func (c *Committer) BoundMemory() error {
	switch held := c.heldBytes(); {
	case held >= heldLimitBytes:
		return c.syncStripes(heldLimitBytes)
	case held >= heldWakeBytes:
		wake(c.timer.wantStripesSynced)
	}
	return nil
}

func (c *Committer) heldBytes() (n int64) {
	for _, w := range c.catalog.Writers() {
		n += w.HeldBytes()
	}
	return n
}

// syncStripes frees the memory of whole stripes, if there are this many bytes of them.
func (c *Committer) syncStripes(atLeast int64) error {
	c.committing.Lock()
	var err error
	if c.heldBytes() >= atLeast {
		for _, w := range c.catalog.Writers() {
			err = cmp.Or(err, w.Sync(w.Info().Stripes()))
		}
	}
	c.committing.Unlock()
	if err != nil {
		// A commit can find other disks for them, and otherwise reports why not.
		return c.Sync()
	}
	return nil
}
