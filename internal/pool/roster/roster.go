// Package roster makes a volume's list of disks durable: in the metadata first, and then
// in each disk's label.
package roster

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Roster saves a table's members.
type Roster struct {
	// Commit makes every change to the store durable. It is set before the first save.
	Commit func() error

	table  *members.Table
	store  *metadata.Store
	volume disk.VolumeID
	notify report.Notify
	// label is what every disk should carry, but for its own id and the traits. It follows only
	// rosters that are durable.
	label  atomic.Pointer[disk.Label]
	traits traits
	// outranked is the highest generation of a label that rivals the roster's.
	outranked atomic.Uint64

	// The lock is held to take a new disk in, and to change or save the roster. That may
	// take a commit, so neither a writer of files nor status waits for it.
	sync.Mutex
	saved         metadata.Roster
	savedDossiers []byte
}

// New returns a Roster whose store holds saved.
func New(table *members.Table, store *metadata.Store, volume disk.VolumeID, saved metadata.Roster, notify report.Notify) *Roster {
	r := &Roster{table: table, store: store, volume: volume, saved: saved, notify: notify}
	r.label.Store(LabelFor(volume, saved))
	r.loadDossiers()
	return r
}

// LockMember takes a member's watch and the roster lock, and returns it as it then is.
func (r *Roster) LockMember(id disk.ID) (m members.Member, unlock func(), ok bool) {
	if m, ok = r.table.View().Member(id); !ok {
		return m, nil, false
	}
	w := m.Watch
	w.Lock()
	r.Lock()
	unlock = func() {
		r.Unlock()
		w.Unlock()
	}
	if m, ok = r.table.View().Member(id); !ok {
		unlock()
	}
	return m, unlock, ok
}

// Read returns the roster that a store holds.
func Read(store *metadata.Store) (roster metadata.Roster, err error) {
	err = store.View(func(tx *metadata.Tx) (err error) {
		roster, err = tx.Roster()
		return err
	})
	return roster, err
}

// Save records what has changed by itself: paths, drives and error counts.
func (r *Roster) Save() error {
	r.Lock()
	defer r.Unlock()
	return r.SaveLocked()
}

// SaveLocked makes the view's roster durable. The roster lock is held.
func (r *Roster) SaveLocked() error {
	if r.table.Stopped() {
		return members.ErrClosed
	}
	v := r.table.View()
	now := metadata.Roster{Name: v.Name, Code: v.Code, Generation: r.saved.Generation}
	for _, m := range v.Members {
		m.Errors = m.Counts()
		now.Members = append(now.Members, m.Member)
	}
	if rival := r.outranked.Load(); rival >= now.Generation {
		now.Generation = rival + 1
	}
	dossiers := encodeDossiers(v.Members)
	if reflect.DeepEqual(now, r.saved) && bytes.Equal(dossiers, r.savedDossiers) && r.label.Load().Generation == now.Generation {
		return nil
	}
	if !slices.Equal(LabelFor(r.volume, now).Peers, LabelFor(r.volume, r.saved).Peers) {
		now.Generation++
	}
	if err := r.store.Update(func(tx *metadata.Tx) error {
		tx.PutRoster(now)
		PutDossiers(tx, v.Members)
		return nil
	}); err != nil {
		return err
	}
	r.saved, r.savedDossiers = now, dossiers
	if err := r.Commit(); err != nil {
		return fmt.Errorf("the change to the disks is in force, but is not yet durable: %w", err)
	}
	if r.label.Load().Generation != now.Generation {
		r.label.Store(LabelFor(r.volume, now))
		// A disk that fails here is faulted, or is relabelled at the next look.
		parallel.Each(v.Those(members.Member.Online), func(m members.Member) { _ = r.WriteLabel(m.Disk) })
	}
	return nil
}
