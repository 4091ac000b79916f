package command

import (
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/pool/warn"
	"github.com/msrfs/msrfs/metadata"
)

// sightNew opens and vets directories that are to become members, and makes those
// that are missing once all the others have passed.
func (c *Commands) sightNew(paths []string) ([]*sight.Sighting, error) {
	var inUse []string
	for _, m := range c.Table.View().Those(members.Member.Online) {
		inUse = append(inUse, m.Path)
	}
	if err := diskpath.Check(paths, inUse, c.Options.MountPoint); err != nil {
		return nil, err
	}
	all := c.Options.SightAll(paths)
	var err error
	for _, creating := range []bool{false, true} {
		for i, s := range all {
			lost := c.Table.View().Count(func(m members.Member) bool { return m.Path == s.Path }) > 0
			if missing := errors.Is(s.Err, disk.ErrGone) && !lost; err == nil && missing == creating {
				if missing {
					all[i] = c.Options.Sight(s.Path, true)
				}
				err = c.Judge.Vet(all[i])
			}
		}
	}
	if err != nil {
		sight.CloseAll(all)
	}
	return all, err
}

// Add makes directories members.
func (c *Commands) Add(paths []string, spare bool) error {
	err := c.add(paths, spare)
	if err != nil {
		c.Seeker.KeepInReach(paths...)
	}
	return err
}

func (c *Commands) add(paths []string, spare bool) error {
	if err := c.Table.Writable(); err != nil {
		return err
	}
	c.Roster.Lock()
	defer c.Roster.Unlock()
	for _, m := range c.Table.View().Those(func(m members.Member) bool { return m.Disk == nil && slices.Contains(paths, m.Path) }) {
		return fmt.Errorf("%s is the path of a disk that is absent; use `msrfs replace` to rebuild it there", m.Path)
	}
	all, err := c.sightNew(paths)
	if err != nil {
		return err
	}
	defer sight.CloseAll(all)
	role, message := metadata.RoleActive, "the disk was added"
	if spare {
		role, message = metadata.RoleSpare, "the disk was added as a spare"
	}
	for _, s := range all {
		id, err := c.Intake.Enlist(s, role)
		if err != nil {
			return errors.Join(err, c.Roster.SaveLocked())
		}
		c.Table.Note(id, func(m *members.Member) { m.Filling = !spare })
		c.Intake.Announce(s.Path, message, warn.Sharing(c.Table.View(), members.Newcomer(s), 0))
	}
	return c.Roster.SaveLocked()
}

// Replace has the directory at newPath take over from a member. An empty newPath
// means the member's own.
func (c *Commands) Replace(name, newPath string) error {
	back := false
	err := c.command(name, func(old members.Member) (err error) {
		back, err = c.replace(old, newPath)
		return err
	})
	if back {
		return c.Online(name)
	}
	if err != nil && newPath != "" {
		c.Seeker.KeepInReach(newPath)
	}
	return err
}

// replace reports back if the old disk itself is what stands at the new path.
func (c *Commands) replace(old members.Member, newPath string) (back bool, err error) {
	v := c.Table.View()
	if v.Halted != nil {
		return false, v.Halted
	}
	if heir, ok := v.Heir(old); ok && heir.Online() {
		if newPath == "" || diskpath.Same(heir.Path, newPath) {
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
		c.Intake.Announce(spare.Path, "the spare takes over from "+old.Path, warn.Sharing(v, spare, old.ID))
		return false, c.Intake.Succeed(old, spare.ID)
	}
	if inPlace {
		s := c.Options.Sight(newPath, false)
		absent := old
		absent.Disk, absent.Watch = nil, &members.Watch{}
		f, _ := c.Judge.Decide(absent, s, rules.ToEnlist)
		if s.Close(); f.Content == rules.OwnDisk || f.Content == rules.Defaced || f.Content == rules.Stripped {
			return true, nil
		}
	} else if other := v.Those(func(m members.Member) bool {
		return m.Path == newPath && m.Disk == nil && m.Role != metadata.RoleLeaving
	}); len(other) > 0 {
		return false, fmt.Errorf("%s is the path of another disk of this volume; replace that one in place, or choose another path", newPath)
	}
	all, err := c.sightNew([]string{newPath})
	if err != nil {
		return false, err
	}
	defer sight.CloseAll(all)
	return false, c.Intake.EnlistFor(old, all[0])
}

// Warnings says what speaks against directories that are about to join, in place of
// the member that old names if any. With no paths it is that member's own. It changes
// nothing, and leaves to the command whatever that will refuse.
func (c *Commands) Warnings(old string, paths []string) (warnings []string) {
	v := *c.Table.View()
	replaced, err := v.Find(old)
	if heir, ok := v.Heir(replaced); ok {
		replaced = heir
	}
	if len(paths) == 0 && err == nil {
		paths = []string{replaced.Path}
	}
	if c.Options.ReadOnly || old != "" && err != nil || diskpath.Check(paths, nil, c.Options.MountPoint) != nil {
		return nil
	}
	fstab := diskpath.Fstab()
	for _, path := range paths {
		if m, err := v.Find(path); err == nil && m.Online() {
			if old != "" && m.Role == metadata.RoleSpare {
				warnings = append(warnings, warn.Sharing(&v, m, replaced.ID)...)
			}
			continue
		}
		s := c.Options.Sight(path, false)
		found := c.Judge.Observe(members.Member{}, s, rules.ToEnlist)
		s.Close()
		if errors.Is(s.Err, disk.ErrGone) && v.Count(func(m members.Member) bool { return m.Path == path }) == 0 {
			s.Probe = c.Options.ProbeParent(path)
		} else if rules.Decide(found).Action != rules.Enlist {
			continue
		}
		m := members.Newcomer(s)
		warnings = slices.Concat(warnings, warn.BareMountPoint(&v, m, fstab), warn.Sharing(&v, m, replaced.ID))
		v.Members = append(slices.Clip(v.Members), m)
	}
	return warnings
}
