// Package pool puts together the packages beneath it, which between them own a volume's
// set of disks, and gives the rest of msrfs the few calls that it needs of them.
//
//   - diskpath compares paths, sight opens one directory, and rules decides about it.
//   - discover finds the disks before the journal is read, and format makes new ones.
//   - members says what is known of each disk now, and roster makes that durable.
//   - judge gathers facts for the rules, and intake puts a disk to use or out of it.
//   - seek looks after the absent disks, and watch after all paths, once a second.
//   - command does what a person asks, and warn says what speaks against it.
//
// Locks are taken in the order: a member's watch, the roster, the intake's stopping, a
// member's joining, the table's publish. A View is read with none.
package pool

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/pool/command"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/pool/intake"
	"github.com/msrfs/msrfs/internal/pool/judge"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/seek"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/pool/watch"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

type (
	// Member is one disk of the volume, and what has been seen of it.
	Member = members.Member
	// View is the pool at one moment.
	View = members.View
	// Options say how disks are reached and treated.
	Options = sight.Options
)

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

// Table is the side of members.Table that only reads. It never waits.
type Table interface {
	View() *View
	Disk(id disk.ID) *disk.Disk
	Writable() error
	Findings() []report.Finding
}

// Lender is the side of members.Lender that a reader of shards uses.
type Lender interface {
	Fallbacks() []*disk.Disk
	Borrow() []*disk.Disk
}

// Watcher is the side of watch.Watcher that brings the view up to date.
type Watcher interface {
	Glance()
	Look()
	Measure()
	Await(enough func() bool) bool
}

// Pool is the disks of one volume.
type Pool struct {
	Table
	Lender
	Watcher
	// Commands change which disks belong.
	Commands *command.Commands

	watcher *watch.Watcher
}

// New takes over the disks that were found. None is in use until Start.
func New(found *discover.Found, store *metadata.Store) (*Pool, error) {
	saved, err := roster.Read(store)
	if err != nil {
		return nil, err
	}
	o, volume := found.Options, found.Volume
	table := members.New(saved, o)
	w := &watch.Watcher{Table: table, Lender: members.NewLender(table), Store: store, Volume: volume, Options: o}
	w.Roster = roster.New(table, store, volume, saved, o.Notify)
	w.Judge = judge.New(table, w.Roster, volume, o)
	w.Intake = intake.New(table, w.Roster, store, volume, o)
	w.Seeker = seek.New(table, w.Roster, w.Judge, w.Intake, volume, o)
	return &Pool{Table: table, Lender: w.Lender, Watcher: w, watcher: w, Commands: &command.Commands{
		Table: table, Lender: w.Lender, Roster: w.Roster, Judge: w.Judge, Intake: w.Intake, Seeker: w.Seeker, Watcher: w, Volume: volume, Options: o,
	}}, nil
}

// Start puts the found disks to use, and looks once for the others.
func (p *Pool) Start(found *discover.Found, hooks Hooks) error {
	w := p.watcher
	w.Roster.Commit, w.Judge.Recognise, w.Measured = hooks.Commit, hooks.Recognise, hooks.Measured
	w.Start(found)
	return nil
}

// Save records what has changed by itself: paths, drives and error counts.
func (p *Pool) Save() error { return p.watcher.Roster.Save() }

// Traits returns what the labels say of the volume as a whole.
func (p *Pool) Traits() disk.Traits { return p.watcher.Roster.Traits() }

// SetTraits is the roster's, and comes before Start.
func (p *Pool) SetTraits(t disk.Traits, supersedes func(theirs, ours string) bool) {
	p.watcher.Roster.SetTraits(t, supersedes)
}

// Amend changes the traits in the labels.
func (p *Pool) Amend(edit func(*disk.Traits) error) error { return p.watcher.Roster.Amend(edit) }

// Filled records that no more shards need move to a new disk.
func (p *Pool) Filled(id disk.ID) error {
	p.watcher.Table.Alter(id, func(m *Member) { m.Filling = false })
	return p.Save()
}

// Dismiss forgets a leaving member that holds no shard any more.
func (p *Pool) Dismiss(id disk.ID) error { return p.watcher.Intake.Dismiss(id) }

// Stop ends the coming and going of disks.
func (p *Pool) Stop() { p.watcher.Intake.Stop() }

// Close releases every disk, after Stop.
func (p *Pool) Close() {
	p.watcher.Lender.Close()
	parallel.Each(p.View().Members, func(m Member) {
		if m.Disk != nil {
			_ = m.Disk.Close() // everything that matters has been synced
		}
	})
}
