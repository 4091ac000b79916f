// Package reclaim gives space back. It frees segments that no file refers to, and
// rewrites the live part of others: to compact them, to change their code, or to lay their
// data out for the drives.
package reclaim

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/audit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/scatter"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

const (
	// Compaction keeps dead bytes under a fifth of the live ones, plus slackBytes.
	livePerDead = 5
	slackBytes  = 8 << 20
	// A segment is worth rewriting for itself once one part in this many is dead.
	worthAlways, worthWhenLow, worthWhenFull = 2, 8, 64
	// freeBatch bounds the segments that one job frees.
	freeBatch = 128
)

// Parts are the pieces of a volume that reclaiming works on.
type Parts struct {
	Store    *metadata.Store
	Pool     *pool.Pool
	Catalog  *catalog.Catalog
	Space    *space.Keeper
	Commit   *commit.Committer
	Admit    *admit.Admitter
	Log      *stripelog.Log
	Audit    *audit.Auditor
	Throttle *work.Throttle
	Writes   *scatter.Watch
}

// Reclaimer plans the reclaiming of space for one volume.
type Reclaimer struct {
	Parts

	audit   *audit.Audit
	cursor  cursor
	weights weights

	// wasteful are the segments that the last plan found worth rewriting on a full volume.
	wasteful atomic.Pointer[[]tenant]
}

// New returns a Reclaimer.
func New(parts Parts) *Reclaimer {
	return &Reclaimer{Parts: parts}
}

// tenant is a segment and how much of it is in use.
type tenant struct {
	*segment.Info
	// live is the room that it takes, compressed.
	live    int64
	writing bool
}

func (t tenant) dead() int64 { return t.Size() - t.live }

// Plan lists the jobs that are due. full means that a writer is waiting for room.
func (r *Reclaimer) Plan(v *pool.View, segments []catalog.Segment, full bool) ([]work.Job, error) {
	usages := map[segment.ID]address.Usage{}
	if err := address.EachUsage(r.records(), func(id segment.ID, u address.Usage) {
		if u.LiveBytes() > 0 {
			usages[id] = u
		}
		if u.Uncounted() < 0 {
			r.Audit.Keep(id)
		}
	}); err != nil {
		return nil, err
	}
	auditDue, err := r.Audit.AuditDue()
	if err != nil {
		return nil, err
	}
	redeal, err := ledger.MustDeal(r.records())
	if err != nil {
		return nil, err
	}
	jobs, err := r.planPurges(full)
	if err != nil {
		return nil, err
	}
	recoding, err := ledger.RecodingOf(r.records())
	if err != nil {
		return nil, err
	}
	jobs = append(jobs, r.planWeighing(segments, usages, full)...)
	if full {
		recoding = ledger.Recoding{}
	} else if r.outgrows(recoding, segments, usages) {
		jobs = append(jobs, work.Job{Key: work.Key{Task: "recode"}, Rank: work.RankReshape, Kind: report.WorkReshape, Run: func(context.Context) error { return errOutgrown }})
		recoding = ledger.Recoding{}
	}
	// A writer is not kept waiting for a look at every record.
	if auditDue && !full {
		jobs = append(jobs, work.Job{Key: work.Key{Task: "audit"}, Rank: work.RankAudit, Run: r.auditSlice})
	}
	dead := slices.DeleteFunc(r.Audit.Unrecorded(), func(id segment.ID) bool { return usages[id].LiveBytes() > 0 || r.Audit.Kept(id) })
	var candidates []tenant
	// Only a writer's need is worth moving data to stripes that lack a disk.
	held := !full && r.shortOfDisks()
	for _, s := range segments {
		u := usages[s.ID]
		t := tenant{Info: s.Info, writing: s.Writing}
		t.live, _ = r.weights.liveBytes(s.Info, u.LiveBytes())
		switch unreadable, damaged := r.Catalog.Unreadable(s.Info); {
		case s.Writing && s.Code == v.Code && (s.Length == 0 || !full && !r.Log.Idle()):
		case r.Audit.Kept(s.ID):
		case t.live == 0:
			dead = append(dead, s.ID)
		case !s.Writing && u.Shared && u.Uncounted() > 0:
			// Until format 1's clones are counted, nothing says how much of the segment is in use.
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "count", Subject: uint64(s.ID)}, Rank: work.RankFree,
				Run: func(ctx context.Context) error { return r.outcome(s.ID, r.count(ctx, s.ID)) },
			})
		case !s.Writing && hasSoundTail(s.Info) && !held:
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "tail", Subject: uint64(s.ID)}, Rank: work.RankFree,
				Run: func(ctx context.Context) error { return r.moveTail(ctx, s.ID) },
			})
		case damaged:
			job, due, err := r.planDamaged(v, t, unreadable)
			if err != nil {
				return nil, err
			}
			if due && (!held || job.Kind == report.WorkReshape) {
				jobs = append(jobs, job)
			}
		case s.Code != v.Code, redeal && s.Layout != segment.Dealt, recoding.Due(s.Info):
			jobs = append(jobs, r.unlessShortOfDisks(r.rewriteJob(t, report.WorkReshape, work.RankReshape), errReshapeHeld))
		default:
			candidates = append(candidates, t)
		}
	}
	slices.Sort(dead)
	for batch := range slices.Chunk(dead, freeBatch) {
		jobs = append(jobs, work.Job{
			Key: work.Key{Task: "free", Subject: uint64(batch[0])}, Rank: work.RankFree, Frees: true,
			Run: func(context.Context) error { return r.Audit.Drop(batch...) },
		})
	}
	if !full && r.mayTidy() {
		defragmenting, err := r.planDefragmenting()
		if err != nil {
			return nil, err
		}
		jobs = slices.Concat(jobs, defragmenting, r.planRestriping(candidates))
	}
	for _, job := range r.planCompaction(v, candidates, full) {
		if full {
			jobs = append(jobs, job)
		} else if !held && r.Admit.MayCompact() {
			jobs = append(jobs, r.unlessShortOfDisks(job, nil))
		}
	}
	return jobs, nil
}

func hasSoundTail(in *segment.Info) bool {
	tail := segment.Range{Start: in.StripedBytes(), End: in.Length}
	return tail.End > tail.Start && !slices.ContainsFunc(in.Lost, tail.Overlaps)
}

var errReshapeHeld = errors.New("the reshape waits, since too few disks are online for the new code; bring them back, or replace them")

// shortOfDisks reports whether a new stripe would lack some of its chunks.
func (r *Reclaimer) shortOfDisks() bool {
	v := r.Pool.View()
	return v.Count(pool.Member.TakesShards) < v.Code.N
}

// unlessShortOfDisks has a job end at once with err, if it would lower redundancy.
func (r *Reclaimer) unlessShortOfDisks(job work.Job, err error) work.Job {
	run := job.Run
	job.Run = func(ctx context.Context) error {
		if r.shortOfDisks() {
			return err
		}
		return run(ctx)
	}
	return job
}

// planDamaged gets rid of a segment's unreadable parts once no file needs them. Until
// then its lost shards cannot be replaced, so the rest moves out to be safe.
func (r *Reclaimer) planDamaged(v *pool.View, t tenant, unreadable []segment.Range) (job work.Job, due bool, err error) {
	exposed := len(t.Lost) > 0 && t.Margin(v.Online) < t.Code.N-t.Code.K
	needed, err := r.Audit.InUse(t.ID, unreadable)
	salvageable := false
	if err == nil && needed && exposed {
		salvageable, err = r.Audit.InUse(t.ID, outside(unreadable))
	}
	if err != nil {
		return job, false, err
	}
	switch {
	case !needed:
		return r.rewriteJob(t, report.WorkCompact, work.RankHeal), true, nil
	case salvageable:
		return work.Job{
			Key: work.Key{Task: "salvage", Subject: uint64(t.ID)}, Rank: work.RankReshape, Kind: report.WorkRebuild, Bytes: t.live,
			Run: func(ctx context.Context) error { return r.salvage(ctx, t.ID, t.live, unreadable) },
		}, true, nil
	}
	job = r.rewriteJob(t, report.WorkReshape, work.RankReshape)
	job.Run = func(context.Context) error {
		return errors.New("damaged files keep part of the volume in its old code; restore or delete them")
	}
	return job, t.Code != v.Code, nil
}

func (r *Reclaimer) planCompaction(v *pool.View, candidates []tenant, full bool) (jobs []work.Job) {
	var live, dead int64
	for _, t := range candidates {
		live, dead = live+t.live, dead+t.dead()
	}
	worth := int64(worthAlways)
	if full {
		worth = worthWhenFull
	} else if free := r.Space.FreeBytes(); free < (live+dead)/10 {
		worth = worthWhenLow
	}
	// Rewriting can leave as much padding as the smallest stripe holds, so a smaller
	// gain could be chased for ever.
	candidates = slices.DeleteFunc(candidates, func(t tenant) bool {
		return t.dead() < int64(t.Code.K*t.Alpha*disk.BlockBytes)
	})
	slices.SortFunc(candidates, func(a, b tenant) int { return cmp.Compare(a.live*b.Size(), b.live*a.Size()) })
	r.wasteful.Store(new(slices.DeleteFunc(slices.Clone(candidates), func(t tenant) bool { return t.dead()*worthWhenFull < t.Size() })))
	var partial []work.Job
	for _, t := range candidates {
		overall := dead > live/livePerDead+slackBytes && t.dead()*worthWhenLow >= t.Size()
		if !overall && t.dead()*worth < t.Size() {
			break
		}
		dead -= t.dead()
		// Rewriting a segment that lacks a disk takes from some disk that it gives nothing
		// back to. The others go first, to make room for that.
		if job := r.rewriteJob(t, report.WorkCompact, work.RankCompact); t.Present(v.Online) == t.Code.N {
			jobs = append(jobs, job)
		} else {
			partial = append(partial, job)
		}
	}
	return append(jobs, partial...)
}

// ReclaimableBytes is the dead space that compaction would free for a writer who needed it.
func (r *Reclaimer) ReclaimableBytes() (n int64) {
	if wasteful := r.wasteful.Load(); wasteful != nil {
		for _, t := range *wasteful {
			if r.Catalog.Info(t.ID) != nil {
				n += t.dead()
			}
		}
	}
	return n
}

func (r *Reclaimer) rewriteJob(t tenant, kind report.WorkKind, rank work.Rank) work.Job {
	return work.Job{
		Key: work.Key{Task: "rewrite", Subject: uint64(t.ID)}, Rank: rank, Kind: kind, Bytes: t.live, Frees: true,
		Run: func(ctx context.Context) error { return r.rewrite(ctx, kind == report.WorkReshape, t) },
	}
}

// auditSlice takes up the audit under way, or starts one. Jobs that are not shared run
// one at a time, so nothing else uses r.audit.
func (r *Reclaimer) auditSlice(ctx context.Context) error {
	if r.audit == nil {
		r.audit = r.Audit.NewAudit()
	}
	done, err := r.audit.Slice(ctx)
	if done {
		r.audit = nil
	} else if err == nil {
		err = work.Again{}
	}
	return err
}
