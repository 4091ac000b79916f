package space

import (
	"slices"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/placement"
)

// Shards grow with the volume, since the table of segments is kept in memory, and stay
// small beside a disk, since compaction needs one spare. Their size goes by the large
// disks: the n largest, and any as large as those. These can hold every segment and the
// whole spare between them, so a smaller disk decides nothing. It takes the shards that
// fit, and keeps only as much of the spare as the large disks lack.

const (
	leastShardBytes = 1 << 20
	// A shard is one part in sharesPerDisk of a large disk, up to modestShardBytes.
	sharesPerDisk, modestShardBytes = 64, 32 << 20
	// It grows further to keep the segments down to fewSegments, until one holds
	// mostSegmentBytes of data. 100 TB then come to 124,000 segments, whatever the code.
	fewSegments, mostSegmentBytes = 16384, 768 << 20
)

// scale is what follows from the sizes of the disks.
type scale struct {
	// largeBytes is the size of the least of the large disks.
	largeBytes, shardBytes int64
}

func (v *Layout) computeScale() scale {
	var sizes []int64
	var empty []placement.Disk
	for _, m := range v.Those(pool.Member.TakesShards) {
		sizes = append(sizes, m.Probe.TotalBytes)
		empty = append(empty, placement.Disk{Free: m.Probe.TotalBytes / v.sharers(m.Probe.Filesystem)})
	}
	if len(sizes) == 0 {
		return scale{shardBytes: leastShardBytes}
	}
	slices.Sort(sizes)
	width := min(v.Code.N, len(sizes))
	largeBytes := sizes[len(sizes)-width]
	grown := min(placement.Usable(empty, width)/fewSegments, mostSegmentBytes/int64(v.Code.K))
	return scale{largeBytes, max(leastShardBytes, min(largeBytes/sharesPerDisk, max(modestShardBytes, grown)))}
}

// ShardBytes is the length of a full shard.
func (v *Layout) ShardBytes() int64 { return v.scale().shardBytes }

func (v *Layout) isLarge(m pool.Member) bool { return m.Probe.TotalBytes >= v.scale().largeBytes }

// spareOn is how much of a spare of this length a disk must keep. A small one that kept
// it all might have no room left for its journal.
func (v *Layout) spareOn(m pool.Member, spareBytes int64) int64 {
	if v.isLarge(m) {
		return spareBytes
	}
	lackingBytes := int64(v.Code.N) * spareBytes
	for _, d := range v.Place(v.Those(func(m pool.Member) bool { return m.TakesShards() && v.isLarge(m) })) {
		lackingBytes -= min(d.Free, spareBytes)
	}
	return min(spareBytes, max(lackingBytes, m.Probe.TotalBytes/sharesPerDisk))
}
