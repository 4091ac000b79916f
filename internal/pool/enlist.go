package pool

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// MaxDisks bounds a volume's members, whose paths every label lists.
const MaxDisks = 255

func newDiskID() disk.ID { return disk.ID(max(rand.Uint64(), 1)) }

func isNotExist(err error) bool { return errors.Is(err, fs.ErrNotExist) }

// vet refuses a directory that cannot become a new member.
func (p *Pool) vet(s *sighting) error {
	none := Member{watch: &watch{}}
	switch f, v := p.judge(none, s, toEnlist); {
	case v.action == enlist:
		return nil
	case v.cause == report.CauseGone:
		return fmt.Errorf("%s; make the directory, or mount the drive, first", s.describe())
	case f.content == unreachable:
		return errors.New(s.describe())
	case f.unwritable:
		return fmt.Errorf("%s is on a read-only filesystem; mount it for writing, or use another directory", s.path)
	case f.content == fellowDisk:
		return p.whyNot(none, s, f)
	default:
		return fmt.Errorf("%w; use an empty directory", p.whyNot(none, s, f))
	}
}

// enlist makes a vetted directory a member, in the view only. The roster lock is
// held. The label is written first, so that nothing else goes into a directory
// that lacks it. A former member keeps its id and its shards.
func (p *Pool) enlist(s *sighting, role metadata.Role) (disk.ID, error) {
	if p.closed.Load() {
		return 0, errClosed
	}
	if len(p.View().Members) >= MaxDisks {
		return 0, fmt.Errorf("a volume has at most %d disks; remove one first", MaxDisks)
	}
	id := s.label.Disk
	if !s.labelled() {
		id = newDiskID()
	}
	err := p.options.claim(s, id)
	if err == nil && !s.labelled() {
		err = p.writeLabel(s.disk)
	} else if err == nil {
		err = p.options.migrateLate(s)
	}
	remark := ""
	if err == nil {
		remark, err = p.attach(s.disk)
	}
	if err != nil {
		return 0, fmt.Errorf("taking in %s: %w", s.path, err)
	}
	m := Member{
		Member: metadata.Member{ID: id, Path: s.path, MountPoint: s.probe.MountPoint, Role: role},
		Disk:   s.take(), Probe: s.probe, Reason: remark, probedAt: time.Now(), watch: &watch{},
	}
	p.extend(m.Disk)
	p.change(func(v *View) { v.Members, v.Generation = append(v.Members, m), v.Generation+1 })
	return id, nil
}

// enlistFor makes a directory the successor of a member. The roster lock is held.
func (p *Pool) enlistFor(old Member, s *sighting) error {
	id, err := p.enlist(s, metadata.RoleSpare)
	if err != nil {
		return err
	}
	p.announce(s.path, fmt.Sprintf("a new disk takes over from %v, last seen at %s", old.ID, old.Path), p.View().sharing(newcomer(s), old.ID))
	return p.succeed(old, id)
}

// succeed hands a member's role and its place in the list to a spare.
func (p *Pool) succeed(old Member, heir disk.ID) error {
	p.change(func(v *View) {
		i, j := v.index(old.ID), v.index(heir)
		if old.Role != metadata.RoleSpare {
			v.Members[j].Role = metadata.RoleActive
		}
		v.Members[i].Role, v.Members[i].Successor = metadata.RoleLeaving, heir
		v.Members[i], v.Members[j] = v.Members[j], v.Members[i]
		v.Generation++
	})
	return p.save()
}

// Dismiss forgets a leaving member that holds no shard any more, and empties its
// directory if that is at hand.
func (p *Pool) Dismiss(id disk.ID) error {
	m, unlock, ok := p.hold(id)
	if !ok {
		return nil
	}
	defer unlock()
	if m.Role != metadata.RoleLeaving {
		return nil
	}
	superseded := p.View().Superseded(m)
	// The disk keeps the journal until the roster without it is durable.
	p.change(func(v *View) {
		v.Members = slices.DeleteFunc(v.Members, func(m Member) bool { return m.ID == id })
		for i := range v.Members {
			if v.Members[i].Successor == id {
				v.Members[i].Successor = m.Successor
			}
		}
		v.Generation++
	})
	err := p.save()
	p.store.Detach(id)
	message := "the disk is no longer part of the volume"
	if m.Disk != nil {
		copies := p.View().Count(func(o Member) bool { return o.Online() && p.store.Attached(o.ID) })
		if kept := wipe(m.Disk, p.volume,
			gate.Record.Says("the roster without it is durable", err == nil),
			gate.Copy.Says("enough other disks have the journal", copies >= p.View().Code.K),
		); kept != nil {
			message += ", and was not emptied: " + kept.Error()
		}
		_ = m.Disk.Close()
	}
	if !superseded {
		p.options.Notify(report.EventDiskRemoved, m.Path, message)
	}
	return err
}

// hold takes a member's watch and the roster lock, and returns it as it then is.
func (p *Pool) hold(id disk.ID) (m Member, unlock func(), ok bool) {
	if m, ok = p.View().Member(id); !ok {
		return m, nil, false
	}
	w := m.watch
	w.Lock()
	p.roster.Lock()
	unlock = func() {
		p.roster.Unlock()
		w.Unlock()
	}
	if m, ok = p.View().Member(id); !ok {
		unlock()
	}
	return m, unlock, ok
}
