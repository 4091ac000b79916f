package stripelog

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
)

// Failure returns why the last commit failed, or nil.
func (l *Log) Failure() error {
	if err := l.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// CommitFindings says why nothing can be committed, if that is so.
func (l *Log) CommitFindings() []report.Finding {
	if halted := l.pool.View().Halted; halted != nil {
		return []report.Finding{{Gravity: report.Blocked, Message: halted.Error()}}
	}
	err := l.Failure()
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

// hasDisks reports whether enough disks are there for a commit.
func (l *Log) hasDisks() bool {
	v := l.pool.View()
	return l.pool.Writable() == nil && v.Count(func(m pool.Member) bool { return m.Online() && l.store.Attached(m.ID) }) >= v.Code.K
}
