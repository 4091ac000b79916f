package volume

import (
	"fmt"
	"time"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
)

// longWait is how long a call may be under way before status names its disk.
const longWait = 2 * time.Second

// Activity returns what each disk has done since the volume was opened. Unlike Status, it
// looks at no segment, and so does not tell a disk that is rebuilding from one that is online.
func (v *Volume) Activity() report.Activity {
	view := v.pool.View()
	a := report.Activity{Span: time.Since(v.opened)}
	for _, m := range view.Those(func(m pool.Member) bool { return !view.Superseded(m) }) {
		a.Disks = append(a.Disks, describe(view, m, false))
	}
	return a
}

// Name is the one that the volume was formatted with, if any.
func (v *Volume) Name() string { return v.pool.View().Name }

// HardwareAt returns the drive of the disk at a path. It takes no lock, so a Notify may call it.
func (v *Volume) HardwareAt(path string) report.Hardware { return v.pool.View().HardwareAt(path) }

// waitFindings names the disks that are keeping calls waiting now. The volume stays healthy,
// since a drive that spins up does the same.
func waitFindings(view *pool.View) (findings []report.Finding) {
	for _, m := range view.Those(pool.Member.Online) {
		var message string
		switch read, write := m.Disk.Waits(); {
		case write >= longWait:
			message = fmt.Sprintf("%s is holding up writes: one has waited for it for %v", m.Path, write.Truncate(time.Second))
		case read >= longWait:
			message = fmt.Sprintf("%s is slow, and may hold up writes: a read has waited for it for %v", m.Path, read.Truncate(time.Second))
		default:
			continue
		}
		findings = append(findings, report.Finding{
			Gravity: report.Caution, Disk: m.Path, Message: message,
			Steps: []report.Step{{Why: "A drive may be waking up. If this lasts, compare the disks:", Command: []string{"iostat", report.MountPoint, "1"}}},
		})
	}
	return findings
}

// timeOf takes zero Unix seconds for never.
func timeOf(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0)
}
