// Package foreground is the way down for the programs that use a volume: it stores and
// reads the bytes of their files, and changes their records. When the volume is too full
// for one of their changes, it has dead space reclaimed first.
package foreground

import (
	"cmp"
	"context"
	"slices"

	"github.com/msrfs/msrfs/internal/admit"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/reclaim"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// makeRoomRounds bounds the plans that one waiting writer works through.
const makeRoomRounds = 4

// Data is what the tree of files stands on. It is safe for concurrent use.
type Data struct {
	Pool      *pool.Pool
	Catalog   *catalog.Catalog
	Space     *space.Keeper
	Admit     *admit.Admitter
	Log       *stripelog.Log
	Scheduler *work.Scheduler
	Reclaimer *reclaim.Reclaimer
}

// BeginRead is the catalog's.
func (d *Data) BeginRead() catalog.Reading { return d.Catalog.BeginRead() }

// Read is the catalog's.
func (d *Data) Read(s metadata.Span, p []byte) error { return d.Catalog.Read(s, p) }

// Append copies p to the log.
func (d *Data) Append(p []byte) (stripelog.Stored, error) { return d.Log.Append(p) }

// Update makes one change to the records of files. fn may be run again.
func (d *Data) Update(c space.Class, fn func(*metadata.Tx) error) error { return d.Admit.Update(c, fn) }

// Fits returns an ENOSPC unless this much data fits, once dead space is reclaimed.
func (d *Data) Fits(bytes int64) error { return d.Admit.Fits(bytes) }

// MakeRoom frees and compacts segments until this much data fits, or nothing more can be done.
func (d *Data) MakeRoom(bytes int64) {
	enough := func() bool { return d.Space.FreeBytes() >= bytes }
	d.Scheduler.Exclusively(func(ctx context.Context) {
		d.Space.Measure()
		for round := 0; round < makeRoomRounds && !enough() && ctx.Err() == nil; round++ {
			jobs, _ := d.Reclaimer.Plan(d.Pool.View(), d.Catalog.Snapshot().List(), true)
			jobs = slices.DeleteFunc(jobs, func(job work.Job) bool { return job.Rank > work.RankCompact })
			slices.SortStableFunc(jobs, func(a, b work.Job) int { return cmp.Compare(a.Rank, b.Rank) })
			for _, job := range jobs {
				if enough() || job.Run(ctx) != nil {
					return
				}
			}
			if len(jobs) == 0 {
				return
			}
		}
	})
}
