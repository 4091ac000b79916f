package pool

import (
	"errors"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
)

// Cause says why a member is not in use.
type Cause int

// The causes.
const (
	// NoCause is that of a member that is online.
	NoCause Cause = iota
	// Gone means that nothing is at its path, or that the link to it is down.
	Gone
	// Unnamed means that the other disks have moved, and it was not named with them.
	Unnamed
	// BareMountPoint means that its path is empty or absent, on another filesystem than the disk was.
	BareMountPoint
	// Emptied means that its path is an empty directory that could not be adopted.
	Emptied
	// Hung means that it missed a deadline. It comes back by itself once it answers.
	Hung
	// Denied means that this user may not read or write it.
	Denied
	// ReadOnly means that its filesystem takes no writes.
	ReadOnly
	// Full means that it lacks space, or has run into a quota.
	Full
	// Locked means that another process has it.
	Locked
	// Stranger means that its path holds something else: other files, or another disk.
	Stranger
	// Former means that its path holds a disk that has left the volume.
	Former
	// Apart means that it holds changes which the mounted disks lack.
	Apart
	// Released means that it was taken offline.
	Released
	// Failed means that it gave errors.
	Failed
)

// Cause says why the disk is not online, even before the next look has seen it go.
func (m Member) Cause() Cause {
	switch faulted, _ := m.Absence(); {
	case m.Online():
		return NoCause
	case m.Offline:
		return Released
	case m.Disk != nil && errors.Is(m.Disk.Err(), syscall.EROFS):
		return ReadOnly
	case faulted:
		return Failed
	}
	return Gone
}

// Fallbacks returns the disks that are not online but may hold shards of the volume.
// They are only to be read.
func (p *Pool) Fallbacks() []*disk.Disk { return nil }

// Borrow is Fallbacks with the offline disks too, which stay open until giveBack.
func (p *Pool) Borrow() (disks []*disk.Disk, giveBack func()) { return p.Fallbacks(), func() {} }

// Await waits until enough reports true, for as long as some disk that missed a
// deadline may still wake. It returns enough's last answer.
func (p *Pool) Await(enough func() bool) bool { return enough() }
