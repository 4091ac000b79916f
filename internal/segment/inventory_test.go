package segment

import (
	"runtime"
	"testing"
)

func TestAListingLeavesNoMemoryBehindForShardsThatAreInPlace(t *testing.T) {
	const shards = 200_000
	b := newBed(t, testCodes[3], 1)
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	sizes, placed := Listing{shards: 1}, make([]*Info, shards)
	for id := range ID(shards) {
		sizes[id], placed[id] = 0, &Info{ID: id}
	}
	before := heap()
	b.array.TakeStock(b.online(1), sizes, nil, placed)
	if grown, extras := heap()-before, b.array.Extras(b.online(1)); grown > shards || len(extras) != 1 {
		t.Errorf("the inventory takes %d bytes for %d extra files", grown, len(extras))
	}
	runtime.KeepAlive(sizes)
	runtime.KeepAlive(placed)
}
