// Package repair plans and runs the work that keeps every shard whole and in the
// right place: rebuilding, draining, rebalancing, healing and scrubbing.
package repair

import (
	"context"
	"sync"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/audit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// Parts are the pieces of a volume that repair works on.
type Parts struct {
	Store    *metadata.Store
	Pool     *pool.Pool
	Space    *space.Keeper
	Array    *segment.Array
	Catalog  *catalog.Catalog
	Commit   *commit.Committer
	Admit    *admit.Admitter
	Log      *stripelog.Log
	Audit    *audit.Auditor
	Throttle *work.Throttle
	Suspects *Suspects
	Notify   report.Notify
	// Goal is what rebuilds minimise. Nil leaves it to the kind of disk.
	Goal *codec.Goal
}

// Repairer plans repair for one volume.
type Repairer struct {
	Parts
	misread misreadFiles
	// placing is held from choosing a disk until its space is reserved.
	placing sync.Mutex
	// sweeping is held to act on a listing, since that changes records which all disks share.
	sweeping sync.Mutex
	donors   donorSearch
	surveyor surveyor

	mu    sync.Mutex
	costs report.Repair
	// rechecked has the pool's generation when each segment's losses were last tried.
	rechecked map[segment.ID]uint64
}

// New returns a Repairer.
func New(parts Parts) *Repairer {
	return &Repairer{Parts: parts, donors: donorSearch{}, surveyor: surveyor{reviews: map[*disk.Disk]*review{}}, rechecked: map[segment.ID]uint64{}}
}

// Costs returns the I/O that rebuilds have done.
func (r *Repairer) Costs() report.Repair {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.costs
}

func (r *Repairer) count(in *segment.Info, st segment.Stripe, done segment.Restored) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.costs.RebuiltBytes += done.Rebuilt
	r.costs.ReadBytes += done.Read
	r.costs.SentBytes += done.Sent
	r.costs.CopiedBytes += done.Copied
	if done.Rebuilt > 0 {
		r.costs.RSReadBytes += int64(in.Code.K * st.ChunkBytes())
	}
}

// goal is least traffic when most helpers compute on their own side.
func (r *Repairer) goal(v *pool.View) codec.Goal {
	if r.Goal != nil {
		return *r.Goal
	}
	if 2*v.Count(func(m pool.Member) bool { return m.Online() && disk.IsRemote(m.Path) }) > v.Count(pool.Member.Online) {
		return codec.LeastTraffic
	}
	return codec.LeastReads
}

// Plan lists the jobs that are due. While every disk that has shards is online and is to
// stay, it looks at the irregular segments alone.
func (r *Repairer) Plan(v *pool.View, segments *catalog.Snapshot) []work.Job {
	jobs := r.planSweeps(v, segments)
	jobs = append(jobs, r.planHealing(v, segments)...)
	inUse, mayNeedFilling := r.Catalog.Totals().ByDisk, segments.Irregular()
	for id := range inUse {
		if m, _ := v.Member(id); !m.Online() || m.Role == metadata.RoleLeaving {
			mayNeedFilling = segments.All()
		}
	}
	for s := range mayNeedFilling {
		if job, due := r.planFill(v, s.Info); due {
			jobs = append(jobs, job)
		}
	}
	jobs = append(jobs, r.planCopies(v)...)
	for _, m := range v.Members {
		if m.Role == metadata.RoleLeaving && inUse[m.ID].Segments == 0 {
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "dismiss", Subject: uint64(m.ID)}, Rank: work.RankDismiss, Kind: dismissalKind(m),
				Run: func(ctx context.Context) error { return r.dismiss(ctx, m.ID) },
			})
		}
		if m.Filling && m.TakesShards() {
			jobs = append(jobs, r.planRebalance(v, m))
		}
	}
	return jobs
}

func dismissalKind(m pool.Member) report.WorkKind {
	if m.Successor != 0 && !m.Online() {
		return report.WorkRebuild
	}
	return report.WorkDrain
}

// dismiss first deletes from a leaving disk what can be proven to be of no use. With
// anything left on it, the pool leaves its directory as it is.
func (r *Repairer) dismiss(ctx context.Context, id disk.ID) error {
	for s := range r.Log.Census().All() {
		if _, holds := s.SlotOn(id); holds {
			return nil
		}
	}
	if d := r.Pool.Disk(id); d != nil && r.sweep(id) == nil {
		for extra := range r.Array.Extras(d) {
			_ = r.dropCopy(ctx, d, extra) // a copy that stays is still a source
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return r.Pool.Dismiss(id)
}
