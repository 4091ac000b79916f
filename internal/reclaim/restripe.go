package reclaim

import (
	"context"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
)

// Data that arrives slowly, or with frequent syncs, is cut into short stripes by the commits,
// and a drive is slow to read or rebuild those. Such segments are written once more. What
// background work has written is never taken up again, so this ends.

const (
	// restripeGroup bounds the segments of one job.
	restripeGroup = 64
	// While files are being written, restriping waits until this many jobs are due.
	restripeBacklog = 8
)

// planRestriping groups segments, since the last stripe of each job is short.
func (r *Reclaimer) planRestriping(candidates []tenant) (jobs []work.Job) {
	stripeBytes := r.Log.StripeBytes()
	var group []tenant
	var live int64
	end := func() {
		if len(group) > 0 {
			tenants := group
			jobs = append(jobs, work.Job{
				Key: work.Key{Task: "restripe", Subject: uint64(tenants[0].ID)}, Rank: work.RankRestripe, Kind: report.WorkDefragment, Bytes: live,
				Run: func(ctx context.Context) error { return r.restripe(ctx, tenants) },
			})
		}
		group, live = nil, 0
	}
	for _, t := range candidates {
		if t.Layout != segment.Dealt || t.Rewritten || t.writing || !t.HasShortStripes(stripeBytes) && !hasShortFrames(t.Info) {
			continue
		}
		if group, live = append(group, t), live+t.live; live >= r.Space.SegmentBytes() || len(group) == restripeGroup {
			end()
		}
	}
	if end(); len(jobs) < restripeBacklog && !r.Log.Idle() {
		return nil
	}
	return jobs
}

// hasShortFrames reports whether a segment was compressed in writes too small to gain much. Moved
// data is compressed in full frames, whichever files it belongs to.
func hasShortFrames(in *segment.Info) bool {
	const shortBytes, fewest = 32 << 10, 64
	f := in.Framing
	return in.Level() > 0 && f.Series >= fewest && f.ContentBytes < shortBytes*int64(f.Series)
}

func (r *Reclaimer) restripe(ctx context.Context, tenants []tenant) error {
	if !r.mayTidy() {
		return nil
	}
	return r.rewrite(ctx, false, tenants...)
}

// mayTidy reports whether data may be moved just to make it quicker to read.
func (r *Reclaimer) mayTidy() bool {
	return r.Space.Roomy() && !r.shortOfDisks() && r.Admit.MayCompact()
}
