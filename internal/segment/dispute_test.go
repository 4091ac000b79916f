package segment

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
)

// falsify changes a block of the first stripe, and its checksum with it.
func (b *bed) falsify(in *Info, position, block int) {
	slot := in.slotOf(0, position)
	d, p := b.online(in.Shards[slot].Disk), make([]byte, disk.BlockBytes)
	b.check(d.ReadBlocks(in.ID.FileName(), b.array.table(in, slot), []disk.Run{{First: block, Count: 1}}, p))
	p[b.random.IntN(len(p))] ^= byte(1 + b.random.IntN(255))
	b.check(d.WriteBlocks(in.ID.FileName(), b.array.table(in, slot), block, p))
}

func (b *bed) shards(in *Info) (all [][]byte) {
	for _, shard := range in.Shards {
		all = append(all, b.shard(in, shard.Disk))
	}
	return all
}

func (b *bed) expectShards(in *Info, want [][]byte, complaint string) {
	b.Helper()
	if !slices.EqualFunc(b.shards(in), want, bytes.Equal) {
		b.Fatal(complaint)
	}
}

// healFirst heals the first stripe, and returns the record that follows from it.
func (b *bed) healFirst(in *Info) *Info {
	b.Helper()
	first, _ := in.StripeAt(0)
	healed, err := b.array.Heal(in, first, unordered)
	b.check(err)
	after := in.Clone()
	after.SetLost(first, healed.Lost)
	after.SetDisputed(first, healed.Disputed)
	return after
}

func (b *bed) diskAt(in *Info, position int) disk.ID { return in.Shards[in.slotOf(0, position)].Disk }

func TestTwoChunksToSpareFindTheWrongOneInEachColumn(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		first, _ := in.StripeAt(0)
		for position := range p.N {
			right := b.shards(in)
			for column := range first.SubBlocks {
				b.falsify(in, (position+column)%p.N, b.random.IntN(in.Alpha)*first.SubBlocks+column)
			}
			if p.N-p.K < 2 {
				wrong := b.shards(in)
				if len(b.healFirst(in).Disputed) == 0 {
					b.Fatal("nothing is disputed")
				}
				b.expectShards(in, wrong, "one parity was enough to overwrite a chunk")
				return
			}
			if after := b.healFirst(in); len(after.Lost) > 0 {
				b.Fatalf("%v are lost", after.Lost)
			}
			b.expectShards(in, right, "the wrong chunks were not put right")
		}
	})
}

func TestADisputeOutlastsHealingAndRebuildingAndEndsWithMoreEvidence(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		first, _ := in.StripeAt(0)
		right := b.shards(in)
		b.falsify(in, 0, 1)
		wrong := b.shards(in)
		for position := p.K + 1; position < p.N; position++ {
			b.online(b.diskAt(in, position)).Fault(disk.ErrGone)
		}
		in = b.healFirst(in)
		if err := b.array.Read(in, make([]byte, 1), disk.BlockBytes); !errors.Is(err, ErrUnreadable) {
			b.Fatalf("a disputed byte read as %v", err)
		}
		b.check(b.array.Read(in, make([]byte, disk.BlockBytes), first.Range().End))

		// The k that are left fit together, as any k do.
		dissenter := b.diskAt(in, p.K)
		b.online(dissenter).Fault(disk.ErrGone)
		if in = b.healFirst(in); len(in.Disputed) == 0 {
			b.Fatal("the dispute ended with the loss of a witness")
		}
		target := Target{Slot: in.slotOf(0, p.K), Disk: b.plug(100)}
		b.check(b.array.Begin(in, target))
		done, err := b.array.Restore(in, first, []Target{target}, codec.LeastReads, unordered)
		if b.check(err); !done.Partial || target.Disk.VerifyBlocks(in.ID.FileName(), b.array.table(in, target.Slot), disk.Run{First: 1, Count: 1}) == nil {
			b.Fatal("a chunk was rebuilt from disputed ones")
		}
		b.expectShards(in, wrong, "a disputed chunk was overwritten")

		for position := p.K; position < p.N; position++ {
			b.plug(b.diskAt(in, position))
		}
		if in = b.healFirst(in); (len(in.Lost) == 0) != (p.N-p.K >= 2) {
			b.Fatalf("with every disk back, %v are lost", in.Lost)
		} else if len(in.Lost) == 0 {
			b.expectShards(in, right, "the wrong chunk was not put right")
		}
	})
}

func TestARebuildWithEveryHelperAtHandLeavesADisputedColumnAlone(t *testing.T) {
	b := newBed(t, testCodes[2], 1)
	in := b.fill()
	first, _ := in.StripeAt(0)
	b.falsify(in, 0, 0)
	b.online(b.diskAt(in, 1)).Fault(disk.ErrGone)
	in = b.healFirst(in)
	target := Target{Slot: in.slotOf(0, 1), Disk: b.plug(100)}
	b.check(b.array.Begin(in, target))
	done, err := b.array.Restore(in, first, []Target{target}, codec.LeastReads, unordered)
	if b.check(err); !done.Partial || !slices.Equal(done.Lost, in.Disputed) {
		t.Fatalf("the rebuild reported %+v", done)
	}
}

func TestTwoWrongChunksInAColumnAreNotTakenForOne(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		b.falsify(in, 0, 0)
		b.falsify(in, p.K, 0)
		wrong := b.shards(in)
		if len(b.healFirst(in).Disputed) == 0 {
			b.Fatal("nothing is disputed")
		}
		b.expectShards(in, wrong, "a chunk was overwritten on a guess")
	})
}

func TestFoldsShowAnyWrongBlock(t *testing.T) {
	eachCode(t, func(b *bed, p codec.Params) {
		in := b.fill()
		first, _ := in.StripeAt(0)
		var sources []source
		for position := range p.N {
			sources = append(sources, b.array.source(in, first, position))
		}
		if !b.array.foldsFit(in, first, sources, unordered) {
			b.Fatal("the folds of a sound stripe do not fit")
		}
		b.falsify(in, b.random.IntN(p.N), b.random.IntN(first.ChunkBlocks))
		if b.array.foldsFit(in, first, sources, unordered) {
			b.Fatal("a wrong block went unnoticed")
		}
	})
}
