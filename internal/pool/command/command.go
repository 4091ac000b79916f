// Package command carries out what a person asks of a volume's disks. Each command records
// its intent in the roster and returns, and the background work follows from that record.
package command

import (
	"errors"
	"fmt"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/diskpath"
	"github.com/msrfs/msrfs/internal/pool/intake"
	"github.com/msrfs/msrfs/internal/pool/judge"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/seek"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/pool/watch"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// Commands are those of one volume.
type Commands struct {
	Table   *members.Table
	Lender  *members.Lender
	Roster  *roster.Roster
	Judge   *judge.Judge
	Intake  *intake.Intake
	Seeker  *seek.Seeker
	Watcher *watch.Watcher
	Volume  disk.VolumeID
	Options sight.Options
}

// Check judges a command against the pool as it is under the roster lock.
type Check func(v *members.View, m members.Member) error

// command runs fn on the member that a user named, after a fresh look at it.
func (c *Commands) command(name string, fn func(m members.Member) error) error {
	if c.Options.ReadOnly {
		return c.Table.Writable()
	}
	m, err := c.Table.View().Find(name)
	if err != nil {
		return err
	}
	m.Watch.Lock()
	c.Watcher.Check(m.Watch, rules.OnRequest)
	m.Watch.Unlock()
	// The member may have been replaced meanwhile by a directory at its path.
	if m, err = c.Table.View().Find(name); err != nil {
		return err
	}
	m, unlock, ok := c.Roster.LockMember(m.ID)
	if !ok {
		return fmt.Errorf("%s has just left the volume", name)
	}
	defer unlock()
	return fn(m)
}

// Remove starts to drain a member, if check allows it.
func (c *Commands) Remove(name string, check Check) error {
	return c.command(name, func(m members.Member) error {
		if err := errors.Join(c.Table.Writable(), check(c.Table.View(), m)); err != nil {
			return err
		}
		c.Table.Alter(m.ID, func(m *members.Member) { m.Role, m.Filling = metadata.RoleLeaving, false })
		return c.Roster.SaveLocked()
	})
}

// Offline releases a member's disk, if check allows it.
func (c *Commands) Offline(name string, check Check) error {
	return c.command(name, func(m members.Member) error {
		if m.Offline {
			return nil
		}
		if err := errors.Join(c.Table.Writable(), check(c.Table.View(), m)); err != nil {
			return err
		}
		c.Table.Alter(m.ID, func(m *members.Member) { m.Offline, m.Faulted, m.Reason = true, false, "" })
		err := c.Roster.SaveLocked()
		if m.Disk != nil {
			c.Intake.Release(m, fmt.Errorf("%s was taken offline: %w", m.Path, disk.ErrGone))
		}
		c.Lender.Recall(m.Path)
		c.Options.Notify(report.EventDiskOffline, m.Path, "the disk was taken offline")
		return err
	})
}

// Online takes back a member that is offline, faulted, or at a new path.
func (c *Commands) Online(name string) error {
	if err := c.restore(name); err != nil || c.Options.ReadOnly {
		return err
	}
	return c.Roster.Save()
}

func (c *Commands) restore(name string) error {
	m, unknown := c.Table.View().Find(name)
	if unknown != nil {
		m = members.Member{Member: metadata.Member{Path: name}, Watch: &members.Watch{}}
		defer c.Seeker.KeepInReach(name)
	}
	m.Watch.Lock()
	defer m.Watch.Unlock()
	if unknown == nil {
		c.Watcher.Check(m.Watch, rules.ToRestore)
		c.Table.Note(m.ID, func(m *members.Member) { m.Flapping = members.Flapping{} })
		var member bool
		if m, member = c.Table.View().Member(m.ID); !member {
			return fmt.Errorf("%s has just left the volume", name)
		} else if m.Disk != nil {
			return nil
		}
	}
	if err := diskpath.Check([]string{m.Path}, nil, c.Options.MountPoint); err != nil {
		return err
	}
	s := c.Options.Sight(m.Path, false)
	defer s.Close()
	switch {
	case unknown != nil && !s.Of(c.Volume):
		return unknown
	case s.Disk == nil && sight.CauseOf(s.Err) == report.CauseGone:
		return fmt.Errorf("%s; bring the disk back first, or use `msrfs replace`", s.Describe())
	}
	return c.Seeker.Act(m, s, rules.ToRestore)
}

// ClearErrors resets the counts of a member, or with an empty name, those of all.
func (c *Commands) ClearErrors(name string) error {
	if err := c.Table.Writable(); err != nil {
		return err
	}
	c.Roster.Lock()
	defer c.Roster.Unlock()
	chosen := c.Table.View().Members
	if name != "" {
		m, err := c.Table.View().Find(name)
		if err != nil {
			return err
		}
		chosen, name = []members.Member{m}, m.Path
	}
	for _, m := range chosen {
		c.Table.Note(m.ID, (*members.Member).ClearErrors)
	}
	c.Options.Notify(report.EventErrorsCleared, name, "the error counts were reset")
	return c.Roster.SaveLocked()
}

// SetCode changes the code of new segments to the one that choose returns.
func (c *Commands) SetCode(choose func(*members.View) (codec.Params, error)) error {
	if err := c.Table.Writable(); err != nil {
		return err
	}
	c.Roster.Lock()
	defer c.Roster.Unlock()
	code, err := choose(c.Table.View())
	if err != nil {
		return err
	}
	c.Table.Change(func(v *members.View) { v.Code, v.Generation = code, v.Generation+1 })
	return c.Roster.SaveLocked()
}
