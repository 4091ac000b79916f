package ledger

import (
	"reflect"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

var sampleSegment = &segment.Info{
	ID: 9, Code: codec.Params{Family: codec.RS, N: 2, K: 1, D: 1}, Alpha: 1, MaxBlocks: 64, Length: 50_000, Open: true, Rewritten: true, Layout: segment.Dealt,
	Series: []segment.Series{{Count: 2, SubBlocks: 4}, {Count: 1, SubBlocks: 3}},
	Shards: []segment.Shard{{Disk: 5}, {Disk: 1 << 63, Gap: segment.Gap{From: 1, To: segment.Onward}}},
	Lost:   []segment.Range{{Start: 4096, End: 8192}},
}

func TestASegmentReadsBackAsWritten(t *testing.T) {
	in, err := DecodeSegment(segmentKey(fields.Segment, 9), encodeSegment(sampleSegment))
	if err != nil || !reflect.DeepEqual(in, sampleSegment) {
		t.Errorf("the segment came back as %+v, %v", in, err)
	}
}

func TestASegmentWithAnUnknownFlagIsRefusedByName(t *testing.T) {
	value := encodeSegment(sampleSegment)
	value[0] |= 16
	if _, err := DecodeSegment(segmentKey(fields.Segment, 9), value); err == nil || !strings.Contains(err.Error(), "0x10") {
		t.Fatalf("got %v", err)
	}
}

func FuzzSegmentRecord(f *testing.F) {
	f.Add(encodeSegment(sampleSegment))
	f.Fuzz(func(t *testing.T, value []byte) {
		in, err := DecodeSegment(segmentKey(fields.Segment, 9), value)
		if err != nil {
			return
		}
		if _, ok := in.StripeAt(in.StripedBytes() - 1); ok != (in.Stripes() > 0) {
			t.Fatalf("the last byte of %+v has no stripe", in)
		}
	})
}

func FuzzDisputesAndTails(f *testing.F) {
	f.Add([]byte{1, 0, 9})
	f.Add([]byte{0x80})
	f.Fuzz(func(t *testing.T, value []byte) {
		value = value[:min(len(value), engine.MaxValueBytes)]
		if err := engine.InMemory().Update(func(tx *engine.Tx) error {
			tx.Put(disputeKey(1), value)
			tx.Put(tailKey(1, 3), value)
			in := &segment.Info{ID: 1, Length: 10}
			disputed(tx, in)
			tail, missing, err := SalvageTail(tx, in)
			if len(tail) > 10 || len(missing) == 0 {
				t.Errorf("a tail of %d bytes lacks %v", len(tail), missing)
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
	})
}
