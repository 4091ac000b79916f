package segment

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
)

var testCodes = []codec.Params{
	{Family: codec.IA, N: 6, K: 3, D: 5},
	{Family: codec.IA, N: 5, K: 3, D: 4},
	{Family: codec.Clay, N: 6, K: 4, D: 5},
	{Family: codec.RS, N: 3, K: 2, D: 2},
}

// bed is one segment on fake disks, and the bytes that it should hold.
type bed struct {
	*testing.T
	random *rand.Rand
	world  *fake.World
	array  *Array
	writer *Writer
	want   []byte

	mu    sync.Mutex
	disks map[disk.ID]*disk.Disk
}

func pathOf(id disk.ID) string { return fmt.Sprintf("/d%d", uint64(id)) }

func eachCode(t *testing.T, test func(b *bed, p codec.Params)) {
	for seed, p := range testCodes {
		t.Run(fmt.Sprintf("%v seed %d", p, seed), func(t *testing.T) { test(newBed(t, p, uint64(seed)), p) })
	}
}

func newBed(t *testing.T, p codec.Params, seed uint64) *bed {
	b := &bed{T: t, random: rand.New(rand.NewPCG(seed, 1)), world: fake.New(seed), disks: map[disk.ID]*disk.Disk{}}
	b.array = NewArray(disk.VolumeID{1}, b.online, func(Suspicion) {})
	code, err := b.array.Code(p)
	b.check(err)
	shape := Shape{ID: 7, Code: code, ShardBytes: 1 << 20, SubChunkBytes: 3 * disk.BlockBytes}
	for id := disk.ID(1); int(id) <= p.N; id++ {
		b.plug(id)
		shape.Disks = append(shape.Disks, id)
	}
	b.writer, err = b.array.Create(shape)
	b.check(err)
	return b
}

func (b *bed) check(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bed) online(id disk.ID) *disk.Disk {
	b.mu.Lock()
	defer b.mu.Unlock()
	if d := b.disks[id]; d != nil && d.Err() == nil {
		return d
	}
	return nil
}

func (b *bed) plug(id disk.ID) *disk.Disk {
	d, err := disk.OpenWithin(b.world.Open, pathOf(id), true, time.Minute)
	b.check(err)
	d.SetID(id)
	b.check(errors.Join(d.Mkdir(Dir), d.SyncDir(".")))
	b.Cleanup(func() { _ = d.Close() })
	b.mu.Lock()
	defer b.mu.Unlock()
	b.disks[id] = d
	return d
}

func (b *bed) append(n int) {
	p := make([]byte, n)
	for i := range p {
		p[i] = byte(b.random.Uint32())
	}
	for len(p) > 0 && b.writer.Room() > 0 {
		b.writer.Grow(b.writer.FullBytes())
		r := b.writer.Append(p)
		b.want = append(b.want, make([]byte, r.Start-int64(len(b.want)))...)
		b.want, p = append(b.want, p[:r.End-r.Start]...), p[r.End-r.Start:]
	}
}

// fill writes full stripes, short ones and a padded one, and closes the segment.
func (b *bed) fill() *Info {
	for range 5 {
		b.append(140_000 + b.random.IntN(200_000))
		b.writer.Cut(Range{}, tailLimitBytes)
	}
	b.writer.Close(true)
	in := b.writer.Cut(Range{}, tailLimitBytes).Info
	b.check(b.writer.Sync(in.Stripes()))
	return b.writer.Info()
}

// cold is an array with nothing cached.
func (b *bed) cold() *Array { return NewArray(b.array.volume, b.online, b.array.suspect) }

func (b *bed) verify(in *Info) {
	b.Helper()
	array := b.cold()
	for i := range 40 {
		start, end := 0, len(b.want)
		if i > 0 {
			start = b.random.IntN(len(b.want))
			end = min(len(b.want), start+1+b.random.IntN(1<<b.random.IntN(17)))
		}
		got := make([]byte, end-start)
		b.check(array.Read(in, got, int64(start)))
		if !bytes.Equal(got, b.want[start:end]) {
			b.Fatalf("bytes %d to %d read back wrong", start, end)
		}
	}
}

func (b *bed) shard(in *Info, id disk.ID) []byte {
	return b.world.ReadFile(pathOf(id), in.ID.FileName())
}

func (b *bed) flip(in *Info, slot Slot, block int) {
	b.world.FlipBit(pathOf(in.Shards[slot].Disk), in.ID.FileName(), 8*(in.dataStart()+int64(block)*disk.BlockBytes))
}

func TestAnyRangeReadsBackAsDisksAreLost(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		b.verify(in)
		order := b.random.Perm(p.N)
		for _, i := range order[:p.N-p.K] {
			b.online(disk.ID(i + 1)).Fault(disk.ErrGone)
			b.verify(in)
		}
		b.online(disk.ID(order[p.N-1] + 1)).Fault(disk.ErrGone)
		if err := b.cold().Read(in, make([]byte, len(b.want)), 0); !errors.Is(err, syscall.EIO) {
			b.Fatalf("with too few disks a read gave %v", err)
		}
	})
}

func TestARestoredShardIsTheOneThatWasLost(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		for i, shard := range in.Shards {
			for _, goal := range []codec.Goal{codec.LeastReads, codec.LeastTraffic} {
				b.online(shard.Disk).Fault(disk.ErrGone)
				target := Target{Slot(i), b.plug(disk.ID(100 + 2*i + int(goal)))}
				b.check(b.array.Begin(in, target))
				var sent, rebuilt int64
				for st := range in.All() {
					done, err := b.array.Restore(in, st, []Target{target}, goal, unordered)
					b.check(err)
					sent, rebuilt = sent+done.Sent, rebuilt+done.Rebuilt
				}
				if !bytes.Equal(b.shard(in, target.Disk.ID()), b.shard(in, shard.Disk)) {
					b.Fatalf("slot %d was not rebuilt exactly", i)
				}
				if goal == codec.LeastTraffic && sent*int64(p.D-p.K+1) != rebuilt*int64(p.D) {
					b.Fatalf("helpers sent %d bytes for %d, which is not the cut-set bound", sent, rebuilt)
				}
				b.plug(shard.Disk)
			}
		}
	})
}

func TestDamageOnEveryDiskIsHealedWhenItLiesInDifferentColumns(t *testing.T) {
	b := newBed(t, testCodes[0], 1)
	in := b.fill()
	var before [][]byte
	for slot, shard := range in.Shards {
		before = append(before, b.shard(in, shard.Disk))
		b.flip(in, Slot(slot), slot)
	}
	b.verify(in)
	first, _ := in.StripeAt(0)
	healed, err := b.array.Heal(in, first, unordered)
	b.check(err)
	if healed.Partial || len(healed.Bytes) != len(in.Shards) {
		t.Fatalf("healing reported %+v", healed)
	}
	for slot, shard := range in.Shards {
		if !bytes.Equal(before[slot], b.shard(in, shard.Disk)) {
			t.Fatalf("slot %d is not as it was", slot)
		}
	}
}

func TestDamagePastRepairCostsOnlyItsOwnBlocks(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		b.flip(in, in.slotOf(0, 0), 1)
		for position := p.K; position < p.N; position++ {
			b.flip(in, in.slotOf(0, position), 1)
		}
		first, _ := in.StripeAt(0)
		healed, err := b.array.Heal(in, first, unordered)
		b.check(err)
		lost := Range{disk.BlockBytes, 2 * disk.BlockBytes}
		if !slices.Equal(healed.Lost, []Range{lost}) {
			b.Fatalf("lost %v, want %v", healed.Lost, lost)
		}
		if err := b.array.Read(in, make([]byte, 1), lost.Start); !errors.Is(err, ErrUnreadable) {
			b.Fatalf("a lost byte read as %v", err)
		}
		rest := make([]byte, int64(len(b.want))-lost.End)
		if b.check(b.array.Read(in, rest, lost.End)); !bytes.Equal(rest, b.want[lost.End:]) {
			b.Fatal("the bytes after the damage read back wrong")
		}
	})
}

func TestParityThatPassesItsChecksumsAndIsWrongIsRewritten(t *testing.T) {
	b := newBed(t, testCodes[2], 2)
	in := b.fill()
	slot := in.slotOf(0, in.Code.K)
	d := b.online(in.Shards[slot].Disk)
	before := b.shard(in, d.ID())
	b.check(d.WriteBlocks(in.ID.FileName(), b.array.table(in, slot), 0, make([]byte, disk.BlockBytes)))
	first, _ := in.StripeAt(0)
	_, err := b.array.Scrub(in, first, unordered)
	if b.check(err); !bytes.Equal(before, b.shard(in, d.ID())) || d.Errors().Checksum == 0 {
		t.Fatal("the parity was not put right and blamed on its disk")
	}
}

func TestStripesOutliveTheAbsenceOfEveryDisk(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		for id := disk.ID(1); int(id) <= p.N; id++ {
			b.online(id).Fault(disk.ErrGone)
		}
		b.append(900_000)
		if err := b.writer.Sync(b.writer.Info().Stripes()); !errors.Is(err, syscall.EIO) {
			b.Fatalf("syncing on no disks gave %v", err)
		}
		for id := disk.ID(2); int(id) <= p.N; id++ {
			b.plug(id)
		}
		in := b.fill()
		b.plug(1)
		if want := (Gap{0, in.Stripes()}); in.Missed(0) != want || !in.Missed(1).Empty() {
			b.Fatalf("the gaps are %v", in.Shards)
		}
		if got := in.Margin(func(disk.ID) bool { return true }); got != p.N-p.K-1 {
			b.Fatalf("the margin is %d", got)
		}
		b.verify(in)
	})
}

func TestANewSegmentShowsTheGapOfAnAbsentDisk(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		shape := Shape{Code: b.writer.code, ShardBytes: 1 << 20, SubChunkBytes: disk.BlockBytes}
		for _, shard := range b.writer.Info().Shards {
			shape.Disks = append(shape.Disks, shard.Disk)
		}
		for slot, id := range shape.Disks {
			b.online(id).Fault(disk.ErrGone)
			shape.ID = ID(100 + slot)
			w, err := b.array.Create(shape)
			if b.check(err); w.Info().Shards[slot].Gap != (Gap{0, Onward}) {
				b.Fatalf("without slot %d of %d the shards are %v", slot, p.N, w.Info().Shards)
			}
			b.plug(id)
		}
	})
}

func TestTheListOfLostRangesIsBoundedAndForgetsNothing(t *testing.T) {
	in := &Info{}
	var lost []Range
	for i := range int64(5 * maxLostRanges) {
		lost = append(lost, Range{i * i * 100, i*i*100 + 1})
	}
	in.SetLost(Stripe{DataBytes: 1 << 40}, lost)
	if len(in.Lost) > maxLostRanges {
		t.Fatalf("%d ranges were kept", len(in.Lost))
	}
	for _, r := range lost {
		if !slices.ContainsFunc(in.Lost, r.Overlaps) {
			t.Fatalf("%v was forgotten", r)
		}
	}
}

// A shard's header is never parsed, only compared with what it should be.
func FuzzShard(f *testing.F) {
	f.Add(uint32(0), []byte("msrfsSHD\xff\xff\xff\xff"))
	f.Add(uint32(70), []byte{1})
	f.Add(uint32(9000), []byte("anything"))
	f.Fuzz(func(t *testing.T, offset uint32, garbage []byte) {
		b := newBed(t, testCodes[3], 0)
		b.append(60_000)
		b.writer.Close(true)
		in := b.writer.Cut(Range{}, tailLimitBytes).Info
		b.check(b.writer.Sync(in.Stripes()))
		d, before := b.online(1), b.shard(in, 1)
		b.check(d.WriteAt(in.ID.FileName(), garbage, int64(offset)%in.FileBytes()))
		b.verify(in)
		for st := range in.All() {
			_, err := b.array.Heal(in, st, unordered)
			b.check(err)
		}
		_, err := b.array.Tidy(d, in, 0)
		if b.check(err); !bytes.Equal(before, b.shard(in, 1)) {
			t.Fatal("the shard was not put right")
		}
	})
}
