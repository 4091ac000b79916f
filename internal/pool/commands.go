package pool

import (
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Check judges a command against the pool as it is under the roster lock.
type Check func(v *View, m Member) error

// command runs fn on the member that a user named, after a fresh look at it.
func (p *Pool) command(name string, fn func(m Member) error) error {
	if p.options.ReadOnly {
		return p.Writable()
	}
	m, err := p.View().Find(name)
	if err != nil {
		return err
	}
	m.watch.Lock()
	p.check(m.watch, onRequest)
	m.watch.Unlock()
	// The member may have been replaced meanwhile by a directory at its path.
	if m, err = p.View().Find(name); err != nil {
		return err
	}
	m, unlock, ok := p.hold(m.ID)
	if !ok {
		return fmt.Errorf("%s has just left the volume", name)
	}
	defer unlock()
	return fn(m)
}

// sightNew opens and vets directories that are to become members, and makes those
// that are missing once all the others have passed.
func (p *Pool) sightNew(paths []string) ([]*sighting, error) {
	var inUse []string
	for _, m := range p.View().Those(Member.Online) {
		inUse = append(inUse, m.Path)
	}
	if err := checkPaths(paths, inUse, p.options.MountPoint); err != nil {
		return nil, err
	}
	all := p.options.sightAll(paths)
	var err error
	for _, creating := range []bool{false, true} {
		for i, s := range all {
			lost := p.View().Count(func(m Member) bool { return m.Path == s.path }) > 0
			if missing := errors.Is(s.err, disk.ErrGone) && !lost; err == nil && missing == creating {
				if missing {
					all[i] = p.options.sight(s.path, true)
				}
				err = p.vet(all[i])
			}
		}
	}
	if err != nil {
		closeAll(all)
	}
	return all, err
}

// Add makes directories members.
func (p *Pool) Add(paths []string, spare bool) error {
	err := p.add(paths, spare)
	if err != nil {
		p.keepInReach(paths...)
	}
	return err
}

func (p *Pool) add(paths []string, spare bool) error {
	if err := p.Writable(); err != nil {
		return err
	}
	p.roster.Lock()
	defer p.roster.Unlock()
	for _, m := range p.View().Those(func(m Member) bool { return m.Disk == nil && slices.Contains(paths, m.Path) }) {
		return fmt.Errorf("%s is the path of a disk that is absent; use `msrfs replace` to rebuild it there", m.Path)
	}
	all, err := p.sightNew(paths)
	if err != nil {
		return err
	}
	defer closeAll(all)
	role, message := metadata.RoleActive, "the disk was added"
	if spare {
		role, message = metadata.RoleSpare, "the disk was added as a spare"
	}
	for _, s := range all {
		id, err := p.enlist(s, role)
		if err != nil {
			return errors.Join(err, p.save())
		}
		p.note(id, func(m *Member) { m.Filling = !spare })
		p.announce(s.path, message, p.View().sharing(newcomer(s), 0))
	}
	return p.save()
}

// Filled records that no more shards need move to a new disk.
func (p *Pool) Filled(id disk.ID) error {
	p.alter(id, func(m *Member) { m.Filling = false })
	return p.Save()
}

// Replace has the directory at newPath take over from a member. An empty newPath
// means the member's own.
func (p *Pool) Replace(name, newPath string) error {
	back := false
	err := p.command(name, func(old Member) (err error) {
		back, err = p.replace(old, newPath)
		return err
	})
	if back {
		return p.Online(name)
	}
	if err != nil && newPath != "" {
		p.keepInReach(newPath)
	}
	return err
}

// replace reports back if the old disk itself is what stands at the new path.
func (p *Pool) replace(old Member, newPath string) (back bool, err error) {
	v := p.View()
	if v.Halted != nil {
		return false, v.Halted
	}
	if heir, ok := v.Heir(old); ok && heir.Online() {
		if newPath == "" || samePlace(heir.Path, newPath) {
			return false, nil
		}
		return false, fmt.Errorf("%s is already being replaced by %s; replace that one instead", old.Path, heir.Path)
	} else if ok {
		old = heir
	}
	if newPath == "" {
		newPath = old.Path
	}
	inPlace := newPath == old.Path
	if inPlace && old.Online() {
		return false, nil
	}
	if spare, err := v.Find(newPath); err == nil && spare.Role == metadata.RoleSpare && spare.Online() && spare.ID != old.ID {
		p.announce(spare.Path, "the spare takes over from "+old.Path, v.sharing(spare, old.ID))
		return false, p.succeed(old, spare.ID)
	}
	if inPlace {
		s := p.options.sight(newPath, false)
		absent := old
		absent.Disk, absent.watch = nil, &watch{}
		f, _ := p.judge(absent, s, toEnlist)
		if s.close(); f.content == ownDisk || f.content == defaced || f.content == stripped {
			return true, nil
		}
	} else if other := v.Those(func(m Member) bool { return m.Path == newPath && m.Disk == nil && m.Role != metadata.RoleLeaving }); len(other) > 0 {
		return false, fmt.Errorf("%s is the path of another disk of this volume; replace that one in place, or choose another path", newPath)
	}
	all, err := p.sightNew([]string{newPath})
	if err != nil {
		return false, err
	}
	defer closeAll(all)
	return false, p.enlistFor(old, all[0])
}

// Remove starts to drain a member, if check allows it.
func (p *Pool) Remove(name string, check Check) error {
	return p.command(name, func(m Member) error {
		if err := errors.Join(p.Writable(), check(p.View(), m)); err != nil {
			return err
		}
		p.alter(m.ID, func(m *Member) { m.Role, m.Filling = metadata.RoleLeaving, false })
		return p.save()
	})
}

// Offline releases a member's disk, if check allows it.
func (p *Pool) Offline(name string, check Check) error {
	return p.command(name, func(m Member) error {
		if m.Offline {
			return nil
		}
		if err := errors.Join(p.Writable(), check(p.View(), m)); err != nil {
			return err
		}
		p.alter(m.ID, func(m *Member) { m.Offline, m.Faulted, m.Reason = true, false, "" })
		err := p.save()
		if m.Disk != nil {
			p.release(m, fmt.Errorf("%s was taken offline: %w", m.Path, disk.ErrGone))
		}
		p.recall(m.Path)
		p.options.Notify(report.EventDiskOffline, m.Path, "the disk was taken offline")
		return err
	})
}

// Online takes back a member that is offline, faulted, or at a new path.
func (p *Pool) Online(name string) error {
	if err := p.restore(name); err != nil || p.options.ReadOnly {
		return err
	}
	return p.Save()
}

func (p *Pool) restore(name string) error {
	m, unknown := p.View().Find(name)
	if unknown != nil {
		m = Member{Member: metadata.Member{Path: name}, watch: &watch{}}
		defer p.keepInReach(name)
	}
	m.watch.Lock()
	defer m.watch.Unlock()
	if unknown == nil {
		p.check(m.watch, toRestore)
		p.note(m.ID, func(m *Member) { m.flapping = flapping{} })
		var member bool
		if m, member = p.View().Member(m.ID); !member {
			return fmt.Errorf("%s has just left the volume", name)
		} else if m.Disk != nil {
			return nil
		}
	}
	if err := checkPaths([]string{m.Path}, nil, p.options.MountPoint); err != nil {
		return err
	}
	s := p.options.sight(m.Path, false)
	defer s.close()
	switch {
	case unknown != nil && !s.of(p.volume):
		return unknown
	case s.disk == nil && causeOf(s.err) == report.CauseGone:
		return fmt.Errorf("%s; bring the disk back first, or use `msrfs replace`", s.describe())
	}
	return p.act(m, s, toRestore)
}

// SetCode changes the code of new segments to the one that choose returns.
func (p *Pool) SetCode(choose func(*View) (codec.Params, error)) error {
	if err := p.Writable(); err != nil {
		return err
	}
	p.roster.Lock()
	defer p.roster.Unlock()
	code, err := choose(p.View())
	if err != nil {
		return err
	}
	p.change(func(v *View) { v.Code, v.Generation = code, v.Generation+1 })
	return p.save()
}
