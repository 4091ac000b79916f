package commit

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
)

// Failure returns why the last commit failed, or nil.
func (c *Committer) Failure() error {
	if err := c.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Findings says why nothing can be committed, if that is so.
func (c *Committer) Findings() []report.Finding {
	if halted := c.pool.View().Halted; halted != nil {
		return []report.Finding{{Gravity: report.Blocked, Message: halted.Error()}}
	}
	err := c.Failure()
	if err == nil {
		return nil
	}
	f := report.Finding{
		Gravity: report.Blocked,
		Message: "changes are refused; recent changes are in memory only, and will be lost if the volume is unmounted now: " + err.Error(),
	}
	if disk.IsFull(err) {
		f.Steps = []report.Step{
			{Why: "Free some space on the disks' own filesystems, or raise their quota. Commits then resume by themselves."},
			{Why: "Or give the volume disks that have room:", Command: []string{"add", report.MountPoint, report.NewDisk}},
		}
	}
	return []report.Finding{f}
}

// AwaitDisks waits for drives that are waking, if a commit needs them, and reports whether
// enough disks are there.
func (c *Committer) AwaitDisks() bool { return c.pool.Await(c.hasDisks) }

// hasDisks reports whether enough disks are there for a commit.
func (c *Committer) hasDisks() bool {
	v := c.pool.View()
	return c.pool.Writable() == nil && v.Count(func(m pool.Member) bool { return m.Online() && c.store.Attached(m.ID) }) >= v.Code.K
}
