// Package intake puts a directory to use as a disk, and takes it out of use again. It is
// told which, and decides nothing.
package intake

import (
	"errors"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/roster"
	"github.com/msrfs/msrfs/internal/pool/rules"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// Intake takes the disks of one volume in and out.
type Intake struct {
	table   *members.Table
	roster  *roster.Roster
	store   *metadata.Store
	volume  disk.VolumeID
	options sight.Options
	// stopping is read-held while a member's disk is put to use.
	stopping sync.RWMutex
}

// New returns the Intake of a volume.
func New(table *members.Table, roster *roster.Roster, store *metadata.Store, volume disk.VolumeID, options sight.Options) *Intake {
	return &Intake{table: table, roster: roster, store: store, volume: volume, options: options}
}

// Release stops using a member's disk.
func (in *Intake) Release(m members.Member, cause error) {
	m.Disk.Fault(cause)
	in.store.Detach(m.ID)
	in.table.Alter(m.ID, (*members.Member).DropDisk)
	m.Watch.Seen = rules.Unreachable
	_ = m.Disk.Close() // what it had not synced is not counted on
}

// Attach brings a disk's journal up to date. A full disk is still of use for its
// shards, so that is only remarked on.
func (in *Intake) Attach(d *disk.Disk) (remark string, err error) {
	if in.options.ReadOnly {
		return "", nil
	}
	if err = in.store.Attach(d); err == nil {
		err = errors.Join(d.Mkdir(segment.Dir), d.Create(disk.BallastFile))
	}
	if err == nil {
		err = d.SyncDir(".")
	}
	switch {
	case d.Err() != nil && disk.IsFull(err):
	case errors.Is(err, syscall.EDQUOT):
		return "its quota leaves no room for its copy of the journal; raise the quota, or free some space on it", nil
	case disk.IsFull(err):
		return "it is too full to keep its copy of the journal; free some space on it", nil
	}
	if err != nil {
		in.store.Detach(d.ID())
	}
	return "", err
}

// Stop ends the coming and going of disks.
func (in *Intake) Stop() {
	in.roster.Lock()
	defer in.roster.Unlock()
	in.stopping.Lock()
	defer in.stopping.Unlock()
	in.table.Stop()
}

// extend has a disk's calls outlive the deadline while the volume needs the disk.
func (in *Intake) extend(d *disk.Disk) {
	d.Extend(func(silence time.Duration) bool {
		return silence < in.options.Patience && in.table.View().Needs(d.ID())
	})
}

// Announce tells of a disk that has joined.
func (in *Intake) Announce(path, message string, warnings []string) {
	in.options.Notify(report.EventDiskAdded, path, strings.Join(append([]string{message}, warnings...), "; warning: "))
}
