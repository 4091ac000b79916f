package repair

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
)

const (
	// A listing costs a look at each shard's inode, which takes seconds on a cold drive
	// once there are slowListingSegments. It is also held in memory while it is reviewed.
	slowListingSegments = 4096
	slowListingsAtOnce  = 3
)

// surveyor keeps what the last listing of each disk showed.
type surveyor struct {
	// surveying is held by Survey, and guards the three fields after it.
	surveying sync.Mutex
	// lenders are the offline disks as they were borrowed in the pool's generation lentIn.
	lenders []*disk.Disk
	lentIn  uint64
	// retriedIn is the generation in which lost ranges were last read without healing.
	retriedIn uint64

	mu      sync.Mutex
	reviews map[*disk.Disk]*review
}

func (s *surveyor) last(d *disk.Disk) *review {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reviews[d]
}

func (s *surveyor) isAside(d *disk.Disk, id segment.ID) (aside bool) {
	if rev := s.last(d); rev != nil {
		_, aside = rev.aside[id]
	}
	return aside
}

func (s *surveyor) keep(d *disk.Disk, rev *review) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reviews[d] = rev
}

func (s *surveyor) keepOnly(disks []*disk.Disk) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for d := range s.reviews {
		if !slices.Contains(disks, d) {
			delete(s.reviews, d)
		}
	}
}

func (r *Repairer) onlineDisks() (disks []*disk.Disk) {
	for _, m := range r.Pool.View().Those(pool.Member.Online) {
		disks = append(disks, m.Disk)
	}
	return disks
}

// ListsSlowly reports whether the volume has too many shards for a mount to wait for their listing.
func (r *Repairer) ListsSlowly() bool { return r.Catalog.Snapshot().Len() >= slowListingSegments }

// Survey lists the disks that no sweep will see to in time: those that have not been listed
// since they were opened, and those that are due again while nothing can be recorded. Where
// listing is slow, the first one is left to the sweep too. It writes nothing, and mostly
// finds nothing to do. Once ctx has ended it begins no listing.
func (r *Repairer) Survey(ctx context.Context) {
	s := &r.surveyor
	s.surveying.Lock()
	defer s.surveying.Unlock()
	online, fallbacks := r.onlineDisks(), r.Pool.Fallbacks()
	slow, willSweep := r.ListsSlowly(), r.Admit.MayRecord()
	var listings errgroup.Group
	if slow {
		listings.SetLimit(slowListingsAtOnce)
	}
	begin := func(list func() error) {
		listings.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return list()
		})
	}
	for _, d := range online {
		if due, first := r.Suspects.takeListing(d), s.last(d) == nil; first && !slow || (first || due) && !willSweep {
			begin(func() error { return r.review(r.list(d), r.Catalog.Snapshot, !willSweep).err })
		}
	}
	for _, d := range fallbacks {
		if r.Suspects.takeListing(d) {
			begin(func() error { return r.listFallback(d) })
		}
	}
	_ = listings.Wait() // a review keeps its error, and reads look at a fallback anyway
	r.surveyOffline()
	all := slices.Concat(online, fallbacks)
	s.keepOnly(online)
	r.Suspects.keepListings(all)
	r.Array.KeepStock(all, s.lenders)
	r.retryLost()
}

// retryLost stands in for the job that rechecks lost ranges, while no job can run.
func (r *Repairer) retryLost() {
	s, generation := &r.surveyor, r.Pool.View().Generation
	if r.Admit.MayRecord() {
		generation = 0
	}
	if s.retriedIn == generation {
		return
	}
	var damaged []*segment.Info
	for in := range r.Catalog.Snapshot().Irregular() {
		if len(in.Lost) > 0 && generation != 0 {
			damaged = append(damaged, in.Info)
		}
	}
	r.Array.Retry(damaged)
	s.retriedIn = generation
}

// listFallback spares the reads a look at every segment.
func (r *Repairer) listFallback(d *disk.Disk) error {
	sizes, _, err := r.Array.List(d)
	if err == nil {
		r.Array.TakeStock(d, sizes, nil, nil)
	}
	return err
}

// surveyOffline looks once at the offline disks, if some data depends on them.
func (r *Repairer) surveyOffline() {
	s, v := &r.surveyor, r.Pool.View()
	if s.lentIn == v.Generation {
		return
	}
	s.lenders = nil
	if v.Count(func(m pool.Member) bool { return m.Offline }) == 0 || !r.lacksShards(v) {
		return
	}
	for _, d := range r.Pool.Borrow() {
		if m, _ := v.Member(d.ID()); m.Offline {
			_ = r.listFallback(d) // the reads then look anyway
			s.lenders = append(s.lenders, d)
		}
	}
	s.lentIn = r.Pool.View().Generation
}

// lacksShards reports whether some stripe has too few chunks on the online disks.
func (r *Repairer) lacksShards(v *pool.View) bool {
	for in := range r.Catalog.Snapshot().All() {
		if in.Stripes() > 0 && r.Array.Seen(in.Info).Margin(v.Online) < 0 {
			return true
		}
	}
	return false
}
