package intake

import (
	"fmt"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/pool/warn"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Enlist makes a vetted directory a member, in the view only. The roster lock is
// held. The label is written first, so that nothing else goes into a directory
// that lacks it. A former member keeps its id and its shards.
func (in *Intake) Enlist(s *sight.Sighting, role metadata.Role) (disk.ID, error) {
	if in.table.Stopped() {
		return 0, members.ErrClosed
	}
	if len(in.table.View().Members) >= members.MaxDisks {
		return 0, fmt.Errorf("a volume has at most %d disks; remove one first", members.MaxDisks)
	}
	id := s.Label.Disk
	if !s.Labelled() {
		id = sight.NewDiskID()
	}
	err := in.options.Claim(s, id)
	if err == nil && !s.Labelled() {
		err = in.roster.WriteLabel(s.Disk)
	} else if err == nil {
		err = in.options.MigrateLate(s)
	}
	remark := ""
	if err == nil {
		remark, err = in.Attach(s.Disk)
	}
	if err != nil {
		return 0, fmt.Errorf("taking in %s: %w", s.Path, err)
	}
	m := members.Member{
		Member: metadata.Member{ID: id, Path: s.Path, MountPoint: s.Probe.MountPoint, Role: role},
		Disk:   s.Take(), Probe: s.Probe, Reason: remark, ProbedAt: time.Now(), Watch: &members.Watch{},
	}
	in.extend(m.Disk)
	in.table.Change(func(v *members.View) { v.Members, v.Generation = append(v.Members, m), v.Generation+1 })
	return id, nil
}

// EnlistFor makes a directory the successor of a member. The roster lock is held.
func (in *Intake) EnlistFor(old members.Member, s *sight.Sighting) error {
	id, err := in.Enlist(s, metadata.RoleSpare)
	if err != nil {
		return err
	}
	in.Announce(s.Path, fmt.Sprintf("a new disk takes over from %v, last seen at %s", old.ID, old.Path), warn.Sharing(in.table.View(), members.Newcomer(s), old.ID))
	return in.Succeed(old, id)
}

// Succeed hands a member's role and its place in the list to a spare.
func (in *Intake) Succeed(old members.Member, heir disk.ID) error {
	in.table.Change(func(v *members.View) {
		i, j := v.Index(old.ID), v.Index(heir)
		if old.Role != metadata.RoleSpare {
			v.Members[j].Role = metadata.RoleActive
		}
		v.Members[i].Role, v.Members[i].Successor = metadata.RoleLeaving, heir
		v.Members[i], v.Members[j] = v.Members[j], v.Members[i]
		v.Generation++
	})
	return in.roster.SaveLocked()
}

// Dismiss forgets a leaving member that holds no shard any more, and empties its
// directory if that is at hand.
func (in *Intake) Dismiss(id disk.ID) error {
	m, unlock, ok := in.roster.LockMember(id)
	if !ok {
		return nil
	}
	defer unlock()
	if m.Role != metadata.RoleLeaving {
		return nil
	}
	superseded := in.table.View().Superseded(m)
	// The disk keeps the journal until the roster without it is durable.
	in.table.Change(func(v *members.View) {
		v.Members = slices.DeleteFunc(v.Members, func(m members.Member) bool { return m.ID == id })
		v.Departed = members.Departure{Path: m.Path, Hardware: m.Dossier().Hardware}
		for i := range v.Members {
			if v.Members[i].Successor == id {
				v.Members[i].Successor = m.Successor
			}
		}
		v.Generation++
	})
	err := in.roster.SaveLocked()
	in.store.Detach(id)
	message := "the disk is no longer part of the volume"
	if m.Disk != nil {
		// A write that found its file deleted would fault the disk, and leave it half emptied.
		(*engine.Store)(in.store).AwaitWrites()
		copies := in.table.View().Count(func(o members.Member) bool { return o.Online() && in.store.Attached(o.ID) })
		if kept := Wipe(m.Disk, in.volume,
			gate.Record.Says("the roster without it is durable", err == nil),
			gate.Copy.Says("enough other disks have the journal", copies >= in.table.View().Code.K),
		); kept != nil {
			message += ", and was not emptied: " + kept.Error()
		}
		_ = m.Disk.Close()
	}
	if !superseded {
		in.options.Notify(report.EventDiskRemoved, m.Path, message)
	}
	return err
}
