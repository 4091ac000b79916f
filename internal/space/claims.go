package space

import (
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

// claims keeps idle ballast from being dropped under a claim that counts on it. Its lock
// is never held over I/O.
type claims struct {
	mu                 sync.Mutex
	underWay, dropping int
	// last is when the last claim ended.
	last time.Time
}

// begin reports whether the ballast stays. If not, the claim must wait for its turn.
func (c *claims) begin() (ballastStays bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.underWay++
	return c.dropping == 0
}

func (c *claims) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.underWay--
	c.last = time.Now()
}

// forget has the last claim count as long ago, and returns how long ago it was.
func (c *claims) forget() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	age := time.Since(c.last)
	c.last = time.Time{}
	return age
}

// dropAfter drops a disk's ballast if no claim was made for this long, and reports
// whether it did. The claiming lock is read-held.
func (c *claims) dropAfter(quiet time.Duration, d *disk.Disk) bool {
	c.mu.Lock()
	if c.underWay > 0 || time.Since(c.last) < quiet {
		c.mu.Unlock()
		return false
	}
	c.dropping++
	c.mu.Unlock()
	err := gate.DropBallast(d)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropping--
	return err == nil
}
