package space_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/format"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/tree"
)

const terabyte = 1_000_000_000_000

func TestAHundredTerabytesComeToFewSegmentsWhateverTheDisks(t *testing.T) {
	for _, c := range []struct{ data, parity, disks int }{{1, 1, 10}, {2, 1, 3}, {4, 2, 6}, {4, 2, 75}, {10, 4, 14}} {
		for _, small := range [][]int64{nil, {16 << 20}, {terabyte / 8}} {
			large := 100 * terabyte * int64(c.data+c.parity) / int64(c.data*c.disks)
			l := blankLayout(t, c.data, c.parity, append(slices.Repeat([]int64{large}, c.disks), small...))
			if segments := l.UsableBytes() / l.ShardBytes(); segments < 100_000 || segments > 200_000 {
				t.Errorf("%+v with %v beside them come to %d segments", c, small, segments)
			}
		}
	}
}

func TestShardsSuitASmallDiskThatEverySegmentNeeds(t *testing.T) {
	if got := blankLayout(t, 2, 1, []int64{terabyte, terabyte, 256 << 20}).ShardBytes(); got != 4<<20 {
		t.Fatalf("a shard has %d bytes", got)
	}
}

// withASmallDisk has shards of 2 MiB. Another program leaves leftBytes of the large disks.
func withASmallDisk(t *testing.T, smallBytes, leftBytes int64) *rig {
	const largeBytes = 128 << 20
	r := newRig(t, 2, 1, false, largeBytes, largeBytes, largeBytes, smallBytes)
	for _, path := range r.paths[:3] {
		b, err := r.world.Open(path, false)
		r.check(err)
		r.check(errors.Join(b.Create("other"), b.Reserve("other", largeBytes-leftBytes), b.Close()))
	}
	r.shardBytes = 0
	r.remount()
	return r
}

func (r *rig) shardsOn(path string) (shards []disk.Entry) {
	return slices.DeleteFunc(r.world.Files(path), func(e disk.Entry) bool { return !strings.HasPrefix(e.Name, segment.Dir+"/") })
}

func TestASmallDiskShrinksNoShardAndKeepsItsJournal(t *testing.T) {
	r := withASmallDisk(t, 2<<20, 64<<20)
	r.write("data", 7<<20)
	if shards := r.shardsOn(r.paths[0]); len(shards) != 2 {
		t.Fatalf("7 MiB went to %v", shards)
	}
	ino := r.create("marked")
	for i := range 10 {
		r.check(errors.Join(r.Tree().SetXattr(ino, fmt.Sprint("user.", i), r.noise(10_000), 0), r.Sync()))
	}
	if r.Tick(); r.ballastOn(r.paths[3]) > 512<<10 {
		t.Fatalf("the small disk holds %d bytes of ballast", r.ballastOn(r.paths[3]))
	}
	// Its journal is now needed for every change.
	r.world.Unplug(r.paths[0])
	r.world.Unplug(r.paths[1])
	r.Tick()
	r.check(errors.Join(r.Tree().Unlink(tree.Root, "marked"), r.Sync()))
}

func TestASmallDiskIsFilledWithTheOthers(t *testing.T) {
	r := withASmallDisk(t, 8<<20, 12<<20)
	promised := r.Space().FreeBytes
	r.interleave(endless)
	if written := 2 * int64(len(r.kept)); written < promised*9/10 || len(r.shardsOn(r.paths[3])) < 3 {
		t.Fatalf("%d of %d bytes fitted, and the small disk holds %v", written, promised, r.shardsOn(r.paths[3]))
	}
}

func TestDeletingLeadsToRoomBesideASmallDisk(t *testing.T) {
	for _, smallBytes := range []int64{2 << 20, 4 << 20, 8 << 20} {
		r := withASmallDisk(t, smallBytes, 8<<20)
		r.prepareDeletions()
		r.interleave(endless)
		r.untilFull(endless, func(int) error { return r.Tree().SetXattr(r.ino("kept"), "user."+r.longName(), nil, 0) })
		r.check(r.Wait(r.Context()))
		r.squeeze()
		r.deleteAndRefill()
	}
}

func blankLayout(t *testing.T, data, parity int, capacities []int64) *space.Layout {
	world, paths := fake.New(1), []string(nil)
	for i, capacity := range capacities {
		paths = append(paths, fmt.Sprint("/fake/d", i))
		world.Add(paths[i], capacity)
	}
	blank, err := format.Inspect(paths, pool.Options{Open: world.Open})
	if err != nil {
		t.Fatal(err)
	}
	defer blank.Close()
	return space.Blank(blank.View(codec.Params{N: data + parity, K: data}))
}
