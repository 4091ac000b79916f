// Package watch looks at every path of a volume: at the mount, once a second and on
// request. A look at a disk in use is one probe, which the kernel answers from memory. It
// lists no shard and wakes no drive.
package watch

import (
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/intake"
	"github.com/msrfs/msrfs/internal/pool/judge"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/seek"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/metadata"
)

// Watcher watches the paths of one volume.
type Watcher struct {
	// Measured is shown each probe of a disk that carries its own label, and reports
	// whether it changed the disk's free space. It is set before Start.
	Measured func(m members.Member, probe disk.Probe) (changed bool)

	Table   *members.Table
	Lender  *members.Lender
	Roster  *roster.Roster
	Judge   *judge.Judge
	Intake  *intake.Intake
	Seeker  *seek.Seeker
	Store   *metadata.Store
	Volume  disk.VolumeID
	Options sight.Options
}

// Glance starts a look at each path that is not being looked at, and does not wait.
func (w *Watcher) Glance() {
	v := w.Table.View()
	w.glanceAt(slices.Concat(v.Members, v.Bystanders))
}

func (w *Watcher) glanceAt(sites []members.Member) {
	for _, m := range sites {
		if m.Watch.TryLock() {
			go func() {
				defer m.Watch.Unlock()
				w.lookLocked(m.Watch, rules.OnTimer)
			}()
		}
	}
}

// Look looks at every path afresh, and again at those of absent disks while others
// turn up in their places.
func (w *Watcher) Look() {
	due := w.Table.View().Members
	for range due {
		before := w.Table.View().Generation
		parallel.Each(due, w.lookAt)
		v := w.Table.View()
		if due = v.Those(func(m members.Member) bool { return m.Disk == nil }); v.Generation == before {
			break
		}
	}
	parallel.Each(w.Table.View().Bystanders, w.lookAt)
}

func (w *Watcher) lookAt(m members.Member) {
	m.Watch.Lock()
	defer m.Watch.Unlock()
	w.lookLocked(m.Watch, rules.OnRequest)
}

func (w *Watcher) lookLocked(site *members.Watch, why rules.Occasion) {
	if w.Table.Stopped() {
		return
	}
	w.Check(site, why)
	if m := w.Table.View().Site(site); m != nil && m.Disk == nil && !m.Offline {
		w.Seeker.Seek(*m, why)
		w.Seeker.Outwait(m.ID)
	}
}

// Await waits until enough reports true, for as long as some disk that missed a
// deadline may still wake, and takes such disks back. It returns enough's last answer.
// The caller may be in a commit, but holds no lock that attaching a journal takes.
func (w *Watcher) Await(enough func() bool) bool {
	for !enough() {
		waking := w.Table.View().Those(w.Table.MayWake)
		if len(waking) == 0 || w.Table.Stopped() {
			return enough()
		}
		w.Judge.Awaiting.Add(1)
		w.glanceAt(waking)
		time.Sleep(members.WakePoll)
		w.Judge.Awaiting.Add(-1)
	}
	return true
}
