package importer

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/render"
)

// A file's copy takes room on many drives, and removing its source gives room back on one. Taken
// a drive at a time, the files would fill the other drives. So each comes from the drive that has
// the least room. Large files go as early as they fit, since the small ones are what can still be
// moved, and make room, when there is little.

const (
	// A batch ends with two commits and a short segment, which these keep rare.
	batchBytes, batchFiles = 2 << 30, 4096
	// nameBytes is about what a name's records take on every disk.
	nameBytes = 512
	// A file is large from this fraction of the room at the start.
	largeShare = 8
)

// queue has the items that are still to come from one filesystem.
type queue struct {
	filesystem string
	// large is sorted by cost, and small is in the order of the scan.
	large, small []*item
}

// order deals out the items in batches.
type order struct {
	// k is the code's number of data chunks.
	k int64
	// present items need next to no room. Of the others, those that give none back to a disk go last.
	present, last *queue
	drives        []*queue
	left          int
}

// cost is the room that an item takes, as file data.
func (o *order) cost(it *item) int64 {
	if it.present {
		return 0
	}
	return it.dataBytes + int64(len(it.links))*nameBytes*o.k
}

func newOrder(room capacity.Room, items []*item) *order {
	o := &order{k: int64(room.Code.K), present: &queue{}, last: &queue{}, left: len(items)}
	largeBytes := room.FreeBytes() / largeShare
	for _, it := range items {
		q := o.queueFor(room, it)
		if o.cost(it) > largeBytes {
			q.large = append(q.large, it)
		} else {
			q.small = append(q.small, it)
		}
	}
	for _, q := range o.queues() {
		slices.SortStableFunc(q.large, func(a, b *item) int { return cmp.Compare(o.cost(a), o.cost(b)) })
	}
	return o
}

func (o *order) queueFor(room capacity.Room, it *item) *queue {
	filesystem := it.links[0].source.filesystem
	_, shared := room.FreeOn(filesystem)
	switch i := slices.IndexFunc(o.drives, func(q *queue) bool { return q.filesystem == filesystem }); {
	case it.present:
		return o.present
	case !shared || it.freedBytes == 0:
		return o.last
	case i >= 0:
		return o.drives[i]
	}
	o.drives = append(o.drives, &queue{filesystem: filesystem})
	return o.drives[len(o.drives)-1]
}

func (o *order) queues() []*queue {
	return slices.Concat([]*queue{o.present}, o.drives, []*queue{o.last})
}

// offer returns a queue's next item that costs no more than this, or nil, and how to take it out.
func (o *order) offer(q *queue, mostBytes int64) (it *item, take func()) {
	fitting := func(bytes int64) int {
		return sort.Search(len(q.large), func(i int) bool { return o.cost(q.large[i]) > bytes })
	}
	// The room has shrunk, and what was small now counts as large.
	for len(q.small) > 0 && o.cost(q.small[0]) > mostBytes {
		q.large, q.small = slices.Insert(q.large, fitting(o.cost(q.small[0])), q.small[0]), q.small[1:]
	}
	if n := fitting(mostBytes); n > 0 {
		return q.large[n-1], func() { q.large = slices.Delete(q.large, n-1, n) }
	}
	if len(q.small) > 0 {
		return q.small[0], func() { q.small = q.small[1:] }
	}
	return nil, nil
}

// next returns items that fit in the room together, before any source is removed. It is empty
// if none fits. Several take only half of the room, in case their cost is underrated.
func (o *order) next(room capacity.Room, mostBytes int64, mostFiles int) (batch []*item) {
	freeBytes, after := room.FreeBytes(), room.Clone()
	var costBytes, dataBytes int64
	for len(batch) < mostFiles && dataBytes < mostBytes {
		slices.SortStableFunc(o.drives, func(a, b *queue) int {
			onA, _ := after.FreeOn(a.filesystem)
			onB, _ := after.FreeOn(b.filesystem)
			return cmp.Compare(onA, onB)
		})
		var it *item
		var take func()
		for _, q := range o.queues() {
			if it, take = o.offer(q, freeBytes); it != nil {
				break
			}
		}
		if it == nil || len(batch) > 0 && costBytes+o.cost(it) > freeBytes/2 {
			break
		}
		take()
		after.Release(it.links[0].source.filesystem, it.freedBytes)
		batch, costBytes, dataBytes, o.left = append(batch, it), costBytes+o.cost(it), dataBytes+it.dataBytes, o.left-1
	}
	return batch
}

// stuck explains why next has nothing, though items are left.
func (o *order) stuck(room capacity.Room) error {
	var least *item
	for _, q := range o.queues() {
		if len(q.large) > 0 && (least == nil || o.cost(q.large[0]) < o.cost(least)) {
			least = q.large[0]
		}
	}
	return fmt.Errorf("room runs out with %s to go: the smallest, %s, takes %s, and the volume then has %s free. "+
		"A file stays whole until its copy is, so put the largest elsewhere for now, or add a disk with `msrfs add`",
		render.Count(o.left, "file"), least.links[0], render.Bytes(o.cost(least)), render.Bytes(room.FreeBytes()))
}
