package roster

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/members"
)

// Traits returns what every label says of the volume as a whole.
func (r *Roster) Traits() disk.Traits { return r.label.Load().Traits }

// SetTraits takes those that the labels were found to have. It comes before any is written.
func (r *Roster) SetTraits(t disk.Traits) {
	l := *r.label.Load()
	l.Traits = t
	r.label.Store(&l)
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
	t := r.Traits()
	if err := edit(&t); err != nil || t == r.Traits() {
		return err
	}
	r.SetTraits(t)
	online := r.table.View().Those(members.Member.Online)
	if err := errors.Join(parallel.Map(online, func(m members.Member) error { return r.WriteLabel(m.Disk) })...); err != nil {
		return fmt.Errorf("the change is in force, but not every disk's label has it yet: %w", err)
	}
	return nil
}
