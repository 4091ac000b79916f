package admit

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/metadata"
)

// Two sets of disks can each be mounted without the other. When these sides meet,
// one that changed no file yields to the other, and whatever it recorded is
// forgotten. That is only safe if it has left in place all that the other side's
// records may name. So there are three rules for work that nobody asked for.

// MayRecord reports whether work may go on that only adds to the disks and changes
// no file: adopting, finding gaps, rebuilding, healing and scrubbing.
func (a *Admitter) MayRecord() bool { return a.pool.Writable() == nil }

// MayDestroy reports whether work may go on that moves a file's data or takes bytes
// away: compacting, freeing, reshaping, reaping orphans, trimming shards and deleting
// strays. It may not while the disks that are away could form a side that writes,
// and no file has changed here since they left.
func (a *Admitter) MayDestroy() bool {
	return a.MayRecord() && !(*engine.Store)(a.store).MayHaveRival()
}

// MayCompact reports whether data may be moved only to save space. It may not while the
// disks that are away could be another side, even once a file has changed here. Should that
// side be kept, it needs the old shards here, also for files that neither side has changed.
func (a *Admitter) MayCompact() bool {
	v := a.pool.View()
	return a.MayDestroy() && v.Count(func(m pool.Member) bool { return !m.Online() && m.Role != metadata.RoleSpare }) < v.Code.K
}
