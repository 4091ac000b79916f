package roster

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/members"
)

// traits are changed under their own lock, since a look at a disk may change them.
type traits struct {
	mu  sync.Mutex
	now atomic.Pointer[disk.Traits]
	// supersedes reports whether a keyring is genuine, and later than ours.
	supersedes func(theirs, ours string) bool
}

// Traits returns what every label says of the volume as a whole.
func (r *Roster) Traits() (t disk.Traits) {
	if now := r.traits.now.Load(); now != nil {
		t = *now
	}
	return t
}

// SetTraits takes those that the labels were found to have, and the way to compare two keyrings.
// It comes before any label is written.
func (r *Roster) SetTraits(t disk.Traits, supersedes func(theirs, ours string) bool) {
	r.traits.now.Store(&t)
	r.traits.supersedes = supersedes
}

func (r *Roster) editTraits(edit func(*disk.Traits) error) (changed bool, err error) {
	r.traits.mu.Lock()
	defer r.traits.mu.Unlock()
	t := r.Traits()
	if err := edit(&t); err != nil || t == r.Traits() {
		return false, err
	}
	r.traits.now.Store(&t)
	return true, nil
}

// Learn takes the keys of a label, if they were changed while the disks in use were away. The
// next look gives them to the others.
func (r *Roster) Learn(l disk.Label) {
	if l.Keys == r.Traits().Keys || r.traits.supersedes == nil {
		return
	}
	_, _ = r.editTraits(func(t *disk.Traits) error { // which cannot fail
		if r.traits.supersedes(l.Keys, t.Keys) {
			t.Keys = l.Keys
		}
		return nil
	})
}

// Amend changes the traits, and writes them to every disk in use. They are in no record: a mount
// takes the furthest that any label has, so a crash leaves the old ones or the new. After a failure
// to write they are in force all the same, and that disk gets them when it is next looked at.
func (r *Roster) Amend(edit func(*disk.Traits) error) error {
	r.Lock()
	defer r.Unlock()
	if err := r.table.Writable(); err != nil {
		return err
	}
	if changed, err := r.editTraits(edit); !changed {
		return err
	}
	online := r.table.View().Those(members.Member.Online)
	if err := errors.Join(parallel.Map(online, func(m members.Member) error { return r.WriteLabel(m.Disk) })...); err != nil {
		return fmt.Errorf("the change is in force, but not every disk's label has it yet: %w", err)
	}
	return nil
}
