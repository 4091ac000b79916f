package volume

import (
	"slices"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/segment"
)

// redundancy sums up the segments and the disks that new ones would get. It is all that a
// status needs of them, and takes one pass that holds no writer up.
//
// A segment is judged with gaps for what its disks were found to lack, which the records may
// not say yet, or ever in a mount that only reads. Nothing is counted on from a disk whose
// shards could not be listed, or have not been yet.
type redundancy struct {
	margin  int
	reduced bool
	// behind has the disks that lack some of their stripes, and unlisted those that are
	// still to be listed.
	behind   map[disk.ID]bool
	unlisted []disk.ID
	// suspects are the records of the segments that may have unreadable bytes.
	suspects []*segment.Info
	disputed int
	// spreads has one segment for each way in which they are spread over the disks.
	spreads []catalog.Segment
}

func (v *Volume) redundancy(view *pool.View) redundancy {
	width := min(view.Count(pool.Member.TakesShards), view.Code.N)
	failed, unlisted := v.repairer.Unlisted()
	r := redundancy{margin: width - view.Code.K, reduced: width < view.Code.N, behind: map[disk.ID]bool{}, unlisted: unlisted}
	unknown, online := slices.Concat(failed, unlisted), idsOf(view.Those(pool.Member.Online))
	isOnline := func(id disk.ID) bool { return slices.Contains(online, id) }
	listed := slices.DeleteFunc(slices.Clone(online), func(id disk.ID) bool { return slices.Contains(unknown, id) })
	isListed := func(id disk.ID) bool { return slices.Contains(listed, id) }
	spreads := spreadSet{disks: listed, known: map[string]bool{}}
	for s := range v.catalog.Snapshot().All() {
		in := v.array.Seen(s.Info)
		margin := in.Margin(isOnline)
		if margin < 0 || len(s.Lost) > 0 {
			r.suspects = append(r.suspects, s.Info)
		}
		if r.disputed += min(len(s.Disputed), 1); in.Stripes() == 0 {
			continue
		}
		for slot, shard := range in.Shards {
			if !in.Missed(segment.Slot(slot)).Empty() || slices.Contains(failed, shard.Disk) {
				r.behind[shard.Disk] = true
			}
		}
		if len(unknown) > 0 {
			margin = in.Margin(isListed)
		}
		if len(in.Lost) > 0 {
			margin = -1
		}
		r.margin, r.reduced = min(r.margin, margin), r.reduced || margin < in.Code.N-in.Code.K
		if spreads.add(in) {
			r.spreads = append(r.spreads, catalog.Segment{Info: without(in, unknown)})
		}
	}
	shares := v.catalog.Totals().ByDisk
	for _, m := range view.Members {
		if heir, ok := view.Heir(m); ok && shares[m.ID].Bytes > 0 {
			r.behind[heir.ID] = true
		}
	}
	return r
}

// without returns a record in which some disks lack every stripe.
func without(in *segment.Info, disks []disk.ID) *segment.Info {
	in = in.Clone()
	for slot, shard := range in.Shards {
		if slices.Contains(disks, shard.Disk) {
			in.Shards[slot].Gap = segment.Gap{To: in.Stripes()}
		}
	}
	return in
}

// spreadSet tells segments apart by all that decides which failures they survive: how many
// shards they need, and which of some disks have one.
type spreadSet struct {
	disks []disk.ID
	known map[string]bool
	key   []byte
}

// add reports whether a segment is spread in a new way. One with part of a shard always is.
func (s *spreadSet) add(in *segment.Info) bool {
	s.key = append(s.key[:0], byte(in.Code.K))
	for _, id := range s.disks {
		has := byte(0)
		if slot, holds := in.SlotOn(id); holds {
			switch missed := in.Missed(slot); {
			case missed.Empty():
				has = 1
			case missed.To-missed.From < in.Stripes():
				return true
			}
		}
		s.key = append(s.key, has)
	}
	if s.known[string(s.key)] {
		return false
	}
	s.known[string(s.key)] = true
	return true
}

func idsOf(members []pool.Member) (ids []disk.ID) {
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return ids
}
