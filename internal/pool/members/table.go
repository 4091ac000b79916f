// Package members keeps what is known of each disk of a volume, in memory. Readers get a
// View that never changes, with no lock. Nothing here writes to a disk.
package members

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Table publishes the views of one volume.
type Table struct {
	options sight.Options
	view    atomic.Pointer[View]
	stopped atomic.Bool
	// publish is held to make the next view. Writers of files take it to note free space,
	// so it is never held over I/O, and no lock is taken under it.
	publish sync.Mutex
}

// New returns a table in which every member of a roster is absent.
func New(saved metadata.Roster, options sight.Options) *Table {
	v := &View{Name: saved.Name, Code: saved.Code}
	for _, m := range saved.Members {
		v.Members = append(v.Members, Member{Member: m, Since: time.Now(), Watch: &Watch{}})
	}
	t := &Table{options: options}
	t.view.Store(v)
	return t
}

// Stop records that no disk is to come or go any more.
func (t *Table) Stop() { t.stopped.Store(true) }

// Stopped reports whether Stop was called.
func (t *Table) Stopped() bool { return t.stopped.Load() }

// Refuse records that a member's disk failed in use, or could not be put to use.
func (t *Table) Refuse(id disk.ID, path string, err error) {
	cause := sight.CauseOf(err)
	because := Because(path, cause, err)
	t.Note(id, func(m *Member) {
		because(m)
		m.Faulted = IsFault(path, cause)
		if cause == report.CauseHung || cause == report.CauseDenied || cause == report.CauseFull {
			m.Strike(time.Now())
		}
	})
	if IsFault(path, cause) {
		t.options.Notify(report.EventDiskFaulted, path, "the disk is faulted: "+err.Error())
	}
	if errors.Is(err, journal.ErrAhead) {
		t.Change(func(v *View) {
			v.Halted = fmt.Errorf("%s holds newer changes than the mounted disks, so writing has stopped; unmount, and mount again with all the disks: %w", path, syscall.EIO)
		})
	}
}

// Explain records what a look found in place of a member's disk. Whatever was faulted
// is no longer there, unless it still hangs.
func (t *Table) Explain(m Member, cause report.Cause, err error) {
	if m.LastCause == cause && m.Reason == err.Error() && !disk.StillHangs(err) && (!m.Faulted || cause == report.CauseHung) {
		return
	}
	because := Because(m.Path, cause, err)
	t.NoteSite(m, func(m *Member) {
		m.Faulted = m.Faulted && m.LastCause == cause && cause == report.CauseHung
		because(m)
	})
}

// ErrClosed refuses a change to the disks after Stop.
var ErrClosed = errors.New("the volume is closed")

// View returns the pool as it is now.
func (t *Table) View() *View { return t.view.Load() }

// Disk returns a disk that is online, or nil.
func (t *Table) Disk(id disk.ID) *disk.Disk {
	v := t.View()
	if i := v.Index(id); i >= 0 && v.Members[i].Online() {
		return v.Members[i].Disk
	}
	return nil
}

// Writable returns why the volume cannot be changed now, or nil.
func (t *Table) Writable() error {
	v := t.View()
	if t.options.ReadOnly {
		return fmt.Errorf("the volume is mounted with -o ro; mount it again without that to change it: %w", syscall.EROFS)
	}
	if v.Halted != nil {
		return v.Halted
	}
	if online := v.Count(Member.InService); online < v.Code.K {
		return fmt.Errorf("only %d disks are online, and writing needs %d: %w", online, v.Code.K, syscall.EIO)
	}
	return nil
}

// Change publishes a view that edit has changed. edit does no I/O.
func (t *Table) Change(edit func(*View)) {
	t.publish.Lock()
	defer t.publish.Unlock()
	v := *t.View()
	v.Members, v.Bystanders = slices.Clone(v.Members), slices.Clone(v.Bystanders)
	edit(&v)
	v.Bystanders = slices.DeleteFunc(v.Bystanders, func(b Member) bool {
		return v.Count(func(m Member) bool { return m.Path == b.Path && !m.Unsought }) > 0
	})
	v.dropFallbacks(func(f fallback) bool { return !v.mayLend(f.disk.Path()) })
	t.view.Store(&v)
}

// Note changes what is known of a member, if it still is one.
func (t *Table) Note(id disk.ID, edit func(*Member)) {
	t.Change(func(v *View) {
		if i := v.Index(id); i >= 0 {
			edit(&v.Members[i])
		}
	})
}

// NoteSite is Note for what may be a bystander.
func (t *Table) NoteSite(m Member, edit func(*Member)) {
	t.Change(func(v *View) {
		if site := v.Site(m.Watch); site != nil {
			edit(site)
		}
	})
}

// Alter is Note for a change that may give the background work more to do.
func (t *Table) Alter(id disk.ID, edit func(*Member)) {
	t.Change(func(v *View) {
		if i := v.Index(id); i >= 0 {
			edit(&v.Members[i])
			v.Generation++
		}
	})
}
