package repair

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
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

// Survey lists the disks that have not been listed since they were opened, and those that
// are due again and that no sweep will see to. It writes nothing, and mostly finds
// nothing to do.
func (r *Repairer) Survey() {
	s := &r.surveyor
	s.surveying.Lock()
	defer s.surveying.Unlock()
	online, fallbacks := r.onlineDisks(), r.Pool.Fallbacks()
	var wg sync.WaitGroup
	for _, d := range online {
		if due := r.Suspects.takeListing(d); s.last(d) == nil || due && !r.Admit.MayRecord() {
			wg.Go(func() { r.review(d, r.Catalog.Snapshot, !r.Admit.MayRecord()) })
		}
	}
	for _, d := range fallbacks {
		if r.Suspects.takeListing(d) {
			wg.Go(func() { r.listFallback(d) })
		}
	}
	wg.Wait()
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
	for _, in := range r.Catalog.Snapshot().List() {
		if len(in.Lost) > 0 && generation != 0 {
			damaged = append(damaged, in.Info)
		}
	}
	r.Array.Retry(damaged)
	s.retriedIn = generation
}

// listFallback spares the reads a look at every segment. If it fails they look anyway.
func (r *Repairer) listFallback(d *disk.Disk) {
	if sizes, _, err := r.Array.List(d); err == nil {
		r.Array.TakeStock(d, sizes, nil, nil)
	}
}

// surveyOffline looks once at the offline disks, if some data depends on them.
func (r *Repairer) surveyOffline() {
	s, v := &r.surveyor, r.Pool.View()
	if s.lentIn == v.Generation {
		return
	}
	s.lenders = nil
	if v.Count(func(m pool.Member) bool { return m.Offline }) == 0 || !slices.ContainsFunc(r.Catalog.Snapshot().List(), func(in catalog.Segment) bool {
		return in.Stripes() > 0 && r.Array.Seen(in.Info).Margin(v.Online) < 0
	}) {
		return
	}
	for _, d := range r.Pool.Borrow() {
		if m, _ := v.Member(d.ID()); m.Offline {
			r.listFallback(d)
			s.lenders = append(s.lenders, d)
		}
	}
	s.lentIn = r.Pool.View().Generation
}

// review compares a disk's shards with the records, and keeps the outcome. It only reads.
// Only a segment that was there before the listing can be missing from it, and only a
// file that no segment of the census names after it is a stray. Unless it is thorough it
// opens no shard, so that a slow one holds up no mount, and leaves the rest to the sweep.
func (r *Repairer) review(d *disk.Disk, census func() *catalog.Snapshot, thorough bool) *review {
	before := r.Catalog.Snapshot().List()
	slices.SortFunc(before, func(a, b catalog.Segment) int { return cmp.Compare(a.ID, b.ID) })
	sizes, denied, err := r.Array.List(d)
	rev := &review{disk: d, empty: len(sizes) == 0, aside: map[segment.ID]aside{}}
	if err == nil {
		for _, s := range before {
			if _, holds := s.SlotOn(d.ID()); holds && (!s.Writing || r.failsWriter(d, s.Info, sizes)) {
				rev.placed = append(rev.placed, s.Info)
			}
		}
		live := map[segment.ID]*segment.Info{}
		for _, s := range census().List() {
			live[s.ID] = s.Info
			if _, holds := s.SlotOn(d.ID()); holds && !rev.places(s.ID) {
				delete(sizes, s.ID)
			}
		}
		r.Array.TakeStock(d, sizes, denied, rev.placed)
		if err = r.judgeExtras(rev, live); thorough {
			err = errors.Join(err, r.judgeEnds(rev, sizes), r.judgeCopies(rev, live))
		}
	}
	rev.err = err
	r.surveyor.keep(d, rev)
	return rev
}

// failsWriter reports whether a shard that is being written is gone, or was found short
// by a read. Its size says nothing, since its last stripes may be on their way.
func (r *Repairer) failsWriter(d *disk.Disk, in *segment.Info, sizes segment.Listing) bool {
	slot, _ := in.SlotOn(d.ID())
	_, exists := sizes[in.ID]
	return !exists && in.Shards[slot].Gap.To != segment.Onward || r.Array.Seen(in).Shards[slot] != in.Shards[slot]
}
