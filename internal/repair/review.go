package repair

import (
	"errors"
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

// A disk's shards are compared with the records twice. Only a segment that was there before
// the listing can be missing from it, and only a file that no segment names after it is a
// stray. Nearly every shard is as its record says, and of those nothing is kept.

// listing is how a disk's shards differ from the segments that were there before.
type listing struct {
	disk *disk.Disk
	err  error
	// empty means that there was no shard, and perhaps no directory for them.
	empty bool
	// lacking are the segments whose shard is missing, short or denied, and overlong those
	// whose shard goes on past its end. Both are in order.
	lacking  []*segment.Info
	overlong []overlong
	// sizes has the files of lacking, and others all that no finished segment places here.
	sizes, others segment.Listing
	denied        map[segment.ID]error
}

// overlong is a shard with bytes past the end that its record gives.
type overlong struct {
	*segment.Info
	pastBytes int64
}

// review is what one listing of a disk showed. It is not changed once it is kept.
type review struct {
	disk      *disk.Disk
	err       error
	leftovers []leftover
	aside     map[segment.ID]aside
}

// list opens no shard, so that a slow one holds up no mount.
func (r *Repairer) list(d *disk.Disk) *listing {
	before := r.Catalog.Snapshot()
	// These records grow, and must be taken before the listing like the rest.
	writing := before.Writing()
	sizes, denied, err := r.Array.List(d)
	l := &listing{disk: d, err: err, empty: len(sizes) == 0, sizes: segment.Listing{}, others: segment.Listing{}, denied: denied}
	if err != nil {
		return l
	}
	for s := range before.All() {
		if s.Writing {
			s = writing[slices.IndexFunc(writing, func(w catalog.Segment) bool { return w.ID == s.ID })]
		}
		if _, holds := s.SlotOn(d.ID()); !holds || s.Writing && !r.failsWriter(d, s.Info, sizes) {
			continue
		}
		size := sizes[s.ID]
		if !s.CutOff(size).Empty() || denied[s.ID] != nil {
			l.lacking, l.sizes[s.ID] = append(l.lacking, s.Info), size
		}
		// A segment that has a writer goes on growing.
		if past := size - s.FileBytes(); past > 0 && !s.Writing {
			l.overlong = append(l.overlong, overlong{s.Info, past})
		}
		delete(sizes, s.ID)
	}
	// A map never gives back the memory of what is deleted from it.
	maps.Copy(l.others, sizes)
	return l
}

// failsWriter reports whether a shard that is being written is gone, or was found short
// by a read. Its size says nothing, since its last stripes may be on their way.
func (r *Repairer) failsWriter(d *disk.Disk, in *segment.Info, sizes segment.Listing) bool {
	slot, _ := in.SlotOn(d.ID())
	_, exists := sizes[in.ID]
	return !exists && in.Shards[slot].Gap.To != segment.Onward || r.Array.Seen(in).Shards[slot] != in.Shards[slot]
}

// review judges a listing by a census that is taken after it, and keeps the outcome. It
// only reads. Unless it is thorough it opens no shard, and leaves the rest to the sweep.
func (r *Repairer) review(l *listing, census func() *catalog.Snapshot, thorough bool) *review {
	rev := &review{disk: l.disk, err: l.err, aside: map[segment.ID]aside{}}
	defer r.surveyor.keep(l.disk, rev)
	if l.err != nil {
		return rev
	}
	live, now := map[segment.ID]*segment.Info{}, census()
	for id := range l.others {
		if in := now.Get(id).Info; in != nil {
			if _, holds := in.SlotOn(l.disk.ID()); holds {
				delete(l.others, id)
			} else {
				live[id] = in
			}
		}
	}
	maps.Copy(l.others, l.sizes)
	r.Array.TakeStock(l.disk, l.others, l.denied, l.lacking)
	if rev.err = r.judgeExtras(rev, live); thorough {
		rev.err = errors.Join(rev.err, r.judgeEnds(rev, l.overlong), r.judgeCopies(rev, live))
	}
	return rev
}
