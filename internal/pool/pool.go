// Package pool owns a volume's set of disks: finding them, watching them come and
// go, adopting replacements, and the roster and labels that record all that.
package pool

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

var errClosed = errors.New("the volume is closed")

// Options say how disks are reached and treated.
type Options struct {
	Open       disk.Opener
	Deadline   time.Duration
	SpareAfter time.Duration
	// Patience is how long a silent disk is waited for when the volume needs it.
	Patience time.Duration
	// MountPoint is where the volume is mounted. No disk may lie inside it.
	MountPoint string
	ReadOnly   bool
	NoLock     bool
	Notify     report.Notify
}

// Hooks are what the pool needs of the layers above it.
type Hooks struct {
	// Commit makes every change to the store durable.
	Commit func() error
	// Recognise reports whether a directory with no sound label holds a member's shards.
	Recognise func(d *disk.Disk, id disk.ID) bool
	// Measured is shown each probe of a disk that carries its own label, and reports
	// whether it changed the disk's free space.
	Measured func(m Member, probe disk.Probe) (changed bool)
}

// Pool is the disks of one volume.
//
// Locks are taken in the order: a member's watch, roster, stopping, a member's joining, publish.
type Pool struct {
	options Options
	hooks   Hooks
	volume  disk.VolumeID
	store   *metadata.Store
	view    atomic.Pointer[View]
	// label is what every disk should carry, but for its own id. It follows only
	// rosters that are durable.
	label atomic.Pointer[disk.Label]
	// outranked is the highest generation of a label that rivals the roster's.
	outranked atomic.Uint64
	// awaiting counts the callers of Await.
	awaiting atomic.Int32

	publish sync.Mutex
	// roster is held to take a new disk in, and to change or save the roster.
	roster sync.Mutex
	saved  metadata.Roster
	// stopping is read-held while a member's disk is put to use.
	stopping sync.RWMutex
	closed   atomic.Bool
}

// New takes over the disks that were found. None is in use until Start.
func New(found *Found, store *metadata.Store) (*Pool, error) {
	p := &Pool{options: found.options, volume: found.Volume, store: store}
	var err error
	if p.saved, err = rosterOf(store); err != nil {
		return nil, err
	}
	p.label.Store(labelFor(p.volume, p.saved))
	p.view.Store(&View{})
	p.change(func(v *View) {
		v.Name, v.Code = p.saved.Name, p.saved.Code
		for _, m := range p.saved.Members {
			v.Members = append(v.Members, Member{Member: m, since: time.Now(), watch: &watch{}})
		}
	})
	return p, nil
}

func rosterOf(store *metadata.Store) (roster metadata.Roster, err error) {
	err = store.View(func(tx *metadata.Tx) (err error) {
		roster, err = tx.Roster()
		return err
	})
	return roster, err
}

// View returns the pool as it is now.
func (p *Pool) View() *View { return p.view.Load() }

// Disk returns a disk that is online, or nil.
func (p *Pool) Disk(id disk.ID) *disk.Disk {
	v := p.View()
	if i := v.index(id); i >= 0 && v.Members[i].Online() {
		return v.Members[i].Disk
	}
	return nil
}

// Writable returns why the volume cannot be changed now, or nil.
func (p *Pool) Writable() error {
	v := p.View()
	if p.options.ReadOnly {
		return fmt.Errorf("the volume is mounted with -o ro; mount it again without that to change it: %w", syscall.EROFS)
	}
	if v.Halted != nil {
		return v.Halted
	}
	if online := v.Count(Member.Holds); online < v.Code.K {
		return fmt.Errorf("only %d disks are online, and writing needs %d: %w", online, v.Code.K, syscall.EIO)
	}
	return nil
}

func (p *Pool) change(edit func(*View)) {
	p.publish.Lock()
	defer p.publish.Unlock()
	v := *p.View()
	v.Members, v.bystanders = slices.Clone(v.Members), slices.Clone(v.bystanders)
	edit(&v)
	v.bystanders = slices.DeleteFunc(v.bystanders, func(b Member) bool {
		return v.Count(func(m Member) bool { return m.Path == b.Path && !m.Unsought }) > 0
	})
	v.dropFallbacks(func(f fallback) bool { return !v.mayLend(f.disk.Path()) })
	p.view.Store(&v)
}

// note changes what is known of a member, if it still is one.
func (p *Pool) note(id disk.ID, edit func(*Member)) {
	p.change(func(v *View) {
		if i := v.index(id); i >= 0 {
			edit(&v.Members[i])
		}
	})
}

// noteSite is note for what may be a bystander.
func (p *Pool) noteSite(m Member, edit func(*Member)) {
	p.change(func(v *View) {
		if site := v.site(m.watch); site != nil {
			edit(site)
		}
	})
}

// alter is note for a change that may give the background work more to do.
func (p *Pool) alter(id disk.ID, edit func(*Member)) {
	p.change(func(v *View) {
		if i := v.index(id); i >= 0 {
			edit(&v.Members[i])
			v.Generation++
		}
	})
}

// Save records what has changed by itself: paths and error counts.
func (p *Pool) Save() error {
	p.roster.Lock()
	defer p.roster.Unlock()
	return p.save()
}

// save makes the view's roster durable. The roster lock is held.
func (p *Pool) save() error {
	if p.closed.Load() {
		return errClosed
	}
	v := p.View()
	now := metadata.Roster{Name: v.Name, Code: v.Code, Generation: p.saved.Generation}
	for _, m := range v.Members {
		m.Errors = m.Counts()
		now.Members = append(now.Members, m.Member)
	}
	if rival := p.outranked.Load(); rival >= now.Generation {
		now.Generation = rival + 1
	}
	if reflect.DeepEqual(now, p.saved) && p.label.Load().Generation == now.Generation {
		return nil
	}
	if !slices.Equal(labelFor(p.volume, now).Peers, labelFor(p.volume, p.saved).Peers) {
		now.Generation++
	}
	if err := p.store.Update(func(tx *metadata.Tx) error {
		tx.PutRoster(now)
		return nil
	}); err != nil {
		return err
	}
	p.saved = now
	if err := p.hooks.Commit(); err != nil {
		return fmt.Errorf("the change to the disks is in force, but is not yet durable: %w", err)
	}
	if p.label.Load().Generation != now.Generation {
		p.label.Store(labelFor(p.volume, now))
		// A disk that fails here is faulted, or is relabelled at the next look.
		parallel.Each(v.Those(Member.Online), func(m Member) { _ = p.writeLabel(m.Disk) })
	}
	return nil
}

func labelFor(volume disk.VolumeID, roster metadata.Roster) *disk.Label {
	l := &disk.Label{Volume: volume, Name: roster.Name, Generation: roster.Generation}
	for _, m := range roster.Members {
		peer := disk.Peer{ID: m.ID}
		if !m.Unsought {
			peer.Path = m.Path
		}
		l.Peers = append(l.Peers, peer)
	}
	return l
}

func (p *Pool) writeLabel(d *disk.Disk) error {
	l := *p.label.Load()
	l.Disk = d.ID()
	return d.WriteLabel(l)
}

// attach brings a disk's journal up to date. A full disk is still of use for its
// shards, so that is only remarked on.
func (p *Pool) attach(d *disk.Disk) (remark string, err error) {
	if p.options.ReadOnly {
		return "", nil
	}
	if err = p.store.Attach(d); err == nil {
		err = errors.Join(d.Mkdir(segment.Dir), d.Create(disk.BallastFile))
	}
	if err == nil {
		err = d.SyncDir(".")
	}
	switch {
	case d.Err() != nil && disk.IsFull(err):
	case errors.Is(err, syscall.EDQUOT):
		return "its quota leaves no room for its copy of the journal; raise the quota, or free some space on it", nil
	case disk.IsFull(err):
		return "it is too full to keep its copy of the journal; free some space on it", nil
	}
	if err != nil {
		p.store.Detach(d.ID())
	}
	return "", err
}

// Stop ends the coming and going of disks.
func (p *Pool) Stop() {
	p.roster.Lock()
	defer p.roster.Unlock()
	p.stopping.Lock()
	defer p.stopping.Unlock()
	p.closed.Store(true)
}

// Close releases every disk, after Stop.
func (p *Pool) Close() {
	parallel.Each(p.View().fallbacks, func(f fallback) { _ = f.disk.Close() })
	parallel.Each(p.View().Members, func(m Member) {
		if m.Disk != nil {
			_ = m.Disk.Close() // everything that matters has been synced
		}
	})
}
