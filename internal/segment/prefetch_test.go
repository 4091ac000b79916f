package segment

import (
	"bytes"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
)

func (s *readahead) await() {
	s.mu.Lock()
	parcels := slices.Clone(s.parcels)
	s.mu.Unlock()
	for _, p := range parcels {
		<-p.ready
	}
}

func (b *bed) read(array *Array, in *Info, r Range) {
	got := make([]byte, r.End-r.Start)
	if err := array.Read(in, got, r.Start); err != nil || !bytes.Equal(got, b.want[r.Start:r.End]) {
		b.Errorf("bytes %d to %d read back wrong: %v", r.Start, r.End, err)
	}
}

func TestPrefetchedBytesNeedNoDiskAndAreThenForgotten(t *testing.T) {
	eachCode(t, func(b *bed, _ codec.Params) {
		in, array := b.fill(), b.cold()
		b.online(1).Fault(disk.ErrGone)
		whole := Range{123, 300_000}
		array.Prefetch(in, whole)
		array.ahead.await()
		for _, d := range b.disks {
			d.Fault(disk.ErrGone)
		}
		for at := whole.Start; at < whole.End; at += 7001 {
			b.read(array, in, Range{at, min(at+7001, whole.End)})
		}
		if left := len(array.ahead.parcels); left > 0 {
			b.Fatalf("%d parcels outlive their reader", left)
		}
	})
}

func TestOnlyPrefetchedBytesAreLentAndTheyAreThenForgotten(t *testing.T) {
	eachCode(t, func(b *bed, _ codec.Params) {
		in, array := b.fill(), b.cold()
		lend := func(r Range) bool {
			return array.Lend(in, r, func(got []byte) {
				if !bytes.Equal(got, b.want[r.Start:r.End]) {
					b.Errorf("bytes %d to %d are lent wrong", r.Start, r.End)
				}
			})
		}
		whole, lent := Range{123, 300_000}, 0
		array.Prefetch(in, whole)
		if lend(Range{0, 200}) || lend(Range{whole.End - 10, whole.End + 1}) {
			b.Fatal("bytes that were not prefetched are lent")
		}
		for at := whole.Start; at < whole.End; at += 1001 {
			if r := (Range{at, min(at+1001, whole.End)}); lend(r) {
				lent++
			} else {
				b.read(array, in, r)
			}
		}
		if left := len(array.ahead.parcels); left > 0 || lent < 200 {
			b.Fatalf("%d of 300 reads were lent, and %d parcels outlive their reader", lent, left)
		}
	})
}

func TestReadsThatRacePrefetchesOfDamagedStripesAreRight(t *testing.T) {
	eachCode(t, func(b *bed, _ codec.Params) {
		in, array := b.fill(), b.cold()
		for block := 0; block < in.Blocks(); block += 5 {
			b.flip(in, 0, block)
		}
		anyRange := func() Range {
			start := b.random.Int64N(int64(len(b.want)))
			return Range{start, min(int64(len(b.want)), start+1+b.random.Int64N(200_000))}
		}
		var group sync.WaitGroup
		for range 100 {
			ahead, wanted := anyRange(), anyRange()
			group.Go(func() { array.Prefetch(in, ahead) })
			group.Go(func() { b.read(array, in, wanted) })
		}
		group.Wait()
		array.ahead.await()
	})
}

func TestAFullReadaheadTakesMoreOnlyInPlaceOfStaleParcels(t *testing.T) {
	var s readahead
	order := func() bool {
		p := s.order(1, Range{0, parcelBytes}, nil)
		if p != nil {
			p.ordered = time.Now().Add(time.Hour)
			s.leave(p, 0)
		}
		return p != nil
	}
	for range aheadBytes() / parcelBytes {
		if !order() {
			t.Fatal("a parcel within the bound was refused")
		}
	}
	if order() {
		t.Fatal("a parcel past the bound was taken")
	}
	s.parcels[0].ordered = time.Now().Add(-parcelPatience)
	if !order() || order() || s.bytes > aheadBytes() {
		t.Fatalf("one stale parcel did not make way for just one; %d bytes are held", s.bytes)
	}
}

func TestOnlyTheMissingChunkOfALargeStripeIsKept(t *testing.T) {
	b := newBed(t, testCodes[0], 1)
	code, err := b.array.Code(testCodes[0])
	b.check(err)
	const subBytes = 3 << 19
	b.writer, err = b.array.Create(Shape{ID: 6, Code: code, Disks: []disk.ID{1, 2, 3, 4, 5, 6}, ShardBytes: 3 * subBytes, SubChunkBytes: subBytes})
	b.check(err)
	b.append(9 * subBytes)
	b.check(b.writer.Sync(1))
	in, array := b.writer.Info(), b.cold()
	b.online(2).Fault(disk.ErrGone)
	b.read(array, in, Range{0, int64(len(b.want))})
	if held := array.decoded.Bytes(); held != 3*subBytes {
		t.Fatalf("the cache holds %d bytes, and a chunk has %d", held, 3*subBytes)
	}
}

func TestAReadPassesOverAParcelThatIsStuck(t *testing.T) {
	var s readahead
	s.order(1, Range{0, parcelBytes}, func() bool { return true }).ordered = time.Now().Add(-parcelPatience)
	if served := s.serve(1, make([]byte, 100), 0); served != 0 || len(s.parcels) != 0 {
		t.Fatalf("%d bytes were served, and %d parcels are left", served, len(s.parcels))
	}
}
