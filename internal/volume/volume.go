// Package volume puts the parts of a filesystem together: it opens and closes
// them in the right order, runs their timers, and answers for the whole. A Volume
// works with no mount.
package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/audit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/damage"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/foreground"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/reclaim"
	"github.com/msrfs/msrfs/internal/repair"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/snapshot"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

const (
	defaultSpareAfter = 10 * time.Minute
	defaultScrubEvery = 30 * 24 * time.Hour
)

// Options say which volume to open, and how. Zero values are the defaults.
type Options struct {
	// Disks are absolute paths or ssh URLs.
	Disks []string
	Open  disk.Opener
	// Keep names a disk, by its path, of the side to go on from if the disks were
	// mounted apart. Unless the volume is read-only, the other sides are given up.
	Keep string
	// Salvage gives up the records of the journal that no disk has sound.
	Salvage   bool
	Unlocking Unlocking
	// StateDir is called once the disks are locked. Nil keeps the index in memory.
	StateDir func(disk.VolumeID) (string, error)
	// MountPoint is only used to refuse disks that lie inside it.
	MountPoint string
	ReadOnly   bool
	// NoLock, with ReadOnly, looks at disks that another process may be using.
	NoLock bool
	// Minimize is "reads", "traffic", or empty to go by the kind of disk.
	Minimize string
	// A negative ScrubEvery means never.
	Deadline, SpareAfter, ScrubEvery time.Duration
	Notify                           report.Notify
	// Patience bounds the wait for drives that wake slowly. Negative means no wait.
	Patience time.Duration
	// Manual starts no timer and no worker. The caller uses Tick, Step and Sync.
	Manual bool
	// These sizes are for tests, which make them tiny.
	ShardBytes, SubChunkBytes, JournalBytes int64
}

// Volume is one open filesystem.
type Volume struct {
	options   Options
	id        disk.VolumeID
	store     *metadata.Store
	pool      *pool.Pool
	space     *space.Keeper
	array     *segment.Array
	catalog   *catalog.Catalog
	commit    *commit.Committer
	admit     *admit.Admitter
	log       *stripelog.Log
	audit     *audit.Auditor
	tree      *tree.Tree
	suspects  *repair.Suspects
	repairer  *repair.Repairer
	scrubber  *repair.Scrubber
	reclaimer *reclaim.Reclaimer
	scheduler *work.Scheduler
	damage    *damage.Lister
	parting   parting
	key       *seal.Key // nil unless the volume is encrypted
	// traits are those that the labels were found to have.
	traits    disk.Traits
	settings  current
	snapshots *snapshot.Keeper
	rebuilt   rebuilt
	opened    time.Time

	// reaped is set once the last mount's orphans are gone, and undecodable while
	// absent disks leave some data unreadable.
	reaped, undecodable atomic.Bool
	stop                context.CancelFunc
	background          sync.WaitGroup
	close               func() error
}

// Identify returns the volume that the disks belong to, from their labels alone.
func Identify(open disk.Opener, disks []string) (disk.VolumeID, error) {
	return discover.Identify(disks, pool.Options{Open: open})
}

// Open recovers a volume from those of its disks that are present.
func Open(o Options) (*Volume, error) {
	goal, err := parseGoal(o.Minimize)
	if err != nil {
		return nil, err
	}
	if o.Notify == nil {
		o.Notify = func(report.EventKind, string, string) {}
	}
	found, err := discover.Open(o.Disks, pool.Options{
		Open: o.Open, Deadline: o.Deadline, SpareAfter: cmp.Or(o.SpareAfter, defaultSpareAfter), Patience: o.patience(),
		MountPoint: o.MountPoint, ReadOnly: o.ReadOnly, NoLock: o.NoLock && o.ReadOnly, Notify: o.Notify,
	})
	if err != nil {
		return nil, err
	}
	defer found.Close()
	v := &Volume{options: o, id: found.Volume, suspects: repair.NewSuspects(), opened: time.Now()}
	if err := v.openAwake(found); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	v.stop, v.close = stop, sync.OnceValue(v.shutDown)
	if err := v.assemble(ctx, found, goal); err != nil {
		stop()
		return nil, errors.Join(err, v.release())
	}
	v.startWork(ctx)
	if !o.Manual {
		v.background.Go(func() { v.commit.Run(ctx) })
	}
	return v, nil
}

func parseGoal(minimize string) (*codec.Goal, error) {
	switch minimize {
	case "":
		return nil, nil
	case "reads":
		return new(codec.LeastReads), nil
	case "traffic":
		return new(codec.LeastTraffic), nil
	}
	return nil, fmt.Errorf("a rebuild can minimize reads or traffic, not %q", minimize)
}

func (v *Volume) openStore(found *discover.Found) (err error) {
	o := metadata.Options{
		Volume: v.id, Key: v.key, Disks: found.Disks(), ReadOnly: v.options.ReadOnly, Manual: v.options.Manual,
		JournalBytes: v.options.JournalBytes, Salvage: v.options.Salvage, Notify: v.options.Notify,
	}
	if v.options.StateDir != nil {
		if o.StateDir, err = v.options.StateDir(v.id); err != nil {
			return err
		}
	}
	return v.openSide(o)
}

func (v *Volume) assemble(ctx context.Context, found *discover.Found, goal *codec.Goal) (err error) {
	if v.pool, err = pool.New(found, v.store); err != nil {
		return err
	}
	v.pool.SetTraits(v.traits, v.key.Supersedes)
	v.array = segment.NewArray(v.id, v.pool.Disk, v.suspects.Add)
	v.array.UseFallbacks(segment.Fallbacks{AtHand: v.pool.Fallbacks, Borrow: v.pool.Borrow, Await: v.pool.Await})
	if err := v.assembleLog(); err != nil {
		return err
	}
	throttle := work.NewThrottle(func() bool { return !v.options.Manual && v.log.Busy() })
	v.reclaimer = reclaim.New(reclaim.Parts{
		Store: v.store, Pool: v.pool, Catalog: v.catalog, Space: v.space, Commit: v.commit, Admit: v.admit, Log: v.log, Audit: v.audit,
		Throttle: throttle,
	})
	v.repairer = repair.New(repair.Parts{
		Store: v.store, Pool: v.pool, Space: v.space, Array: v.array, Catalog: v.catalog, Commit: v.commit, Admit: v.admit, Log: v.log, Audit: v.audit,
		Throttle: throttle, Suspects: v.suspects, Notify: v.options.Notify, Goal: goal,
	})
	if v.scrubber, err = repair.NewScrubber(v.repairer); err != nil {
		return err
	}
	v.scrubber.Hours = func() settings.Hours { return v.Settings().ScrubHours }
	v.scheduler = work.New(ctx, v.workOptions(ctx))
	data := &foreground.Data{
		Pool: v.pool, Catalog: v.catalog, Space: v.space, Admit: v.admit, Log: v.log, Scheduler: v.scheduler, Reclaimer: v.reclaimer,
	}
	v.tree = tree.New(v.store, data)
	v.reclaimer.Writes = v.tree.Writes()
	v.damage = damage.NewLister(damage.Records{EachFlawedFile: v.audit.EachFlawedFile, EachFileIn: v.audit.EachFileIn, Paths: v.tree.Paths})
	if err := errors.Join(v.loadSettings(), v.openSnapshots()); err != nil {
		return err
	}
	if err := v.engine().GiveUpOtherSides(); err != nil {
		return err
	}
	return v.pool.Start(found, pool.Hooks{Commit: v.commit.Sync, Recognise: v.recognise, Measured: v.space.Measured})
}

// assembleLog stacks up the parts between the disks and the background jobs, lowest first.
func (v *Volume) assembleLog() (err error) {
	if v.catalog, err = catalog.Open(v.store, v.array); err != nil {
		return err
	}
	v.catalog.UseKey(v.key)
	v.space = space.New(v.store, v.pool, v.catalog, space.Options{ReadOnly: v.options.ReadOnly, ShardBytes: v.options.ShardBytes})
	if v.commit, err = commit.New(v.store, v.pool, v.space, v.array, v.catalog); err != nil {
		return err
	}
	v.admit = admit.New(v.store, v.pool, v.space, v.commit)
	v.log = stripelog.New(stripelog.Parts{
		Pool: v.pool, Array: v.array, Catalog: v.catalog, Space: v.space, Commit: v.commit, Admit: v.admit, Key: v.key, SubChunkBytes: v.options.SubChunkBytes,
	})
	v.audit, err = audit.New(audit.Parts{
		Store: v.store, Pool: v.pool, Array: v.array, Catalog: v.catalog, Space: v.space, Commit: v.commit, Admit: v.admit,
	})
	v.array.Resume(segment.Past{
		History: v.commit.History(), InDoubt: func(id metadata.SegmentID) bool { return ledger.InDoubt(v.engine(), id) }, Agreed: v.admit.MayDestroy, Accounts: v.audit.Accounts,
	}, v.commit.FirstID())
	return err
}

// recognise tells a member by its shards, whose headers name the volume and the slot.
func (v *Volume) recognise(d *disk.Disk, id disk.ID) bool {
	const enough = 8
	tried := 0
	for s := range v.catalog.Snapshot().All() {
		if slot, holds := s.SlotOn(id); holds && s.Missed(slot).Empty() {
			if v.array.MatchesSlot(d, s.Info, slot) {
				return true
			}
			if tried++; tried == enough {
				break
			}
		}
	}
	return false
}

// ID names the volume.
func (v *Volume) ID() disk.VolumeID { return v.id }

// Tree returns the volume's files.
func (v *Volume) Tree() *tree.Tree { return v.tree }

// Sync makes every change so far durable.
func (v *Volume) Sync() error {
	if v.options.ReadOnly {
		return nil
	}
	// What this mount shows must stand, even if an absent disk holds one record more.
	if v.admit.MayRecord() {
		return v.commit.Fence()
	}
	return v.commit.Sync()
}

// Close stops background work, makes everything durable and releases the disks.
func (v *Volume) Close() error { return v.close() }

func (v *Volume) shutDown() error {
	v.stop()
	v.snapshots.Close()
	v.background.Wait()
	var err error
	v.scheduler.Exclusively(func(context.Context) {
		if v.admit.MayRecord() {
			_ = v.pool.Save() // only paths and error counts; the commit below reports a failure
		}
		if !v.options.ReadOnly {
			err = v.log.Close()
			v.space.Rest()
		}
	})
	return errors.Join(err, v.release())
}

func (v *Volume) release() error {
	if v.pool != nil {
		v.pool.Stop()
		defer v.pool.Close()
	}
	return v.store.Close()
}

// engine is the store as it keeps the journal, whatever the records mean.
func (v *Volume) engine() *engine.Store { return (*engine.Store)(v.store) }
