package metadata

import (
	"reflect"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/segment"
)

var (
	sampleSegment = &segment.Info{
		ID: 9, Code: codec.Params{Family: codec.RS, N: 2, K: 1, D: 1}, Alpha: 1, MaxBlocks: 64, Length: 50_000, Open: true,
		Series: []segment.Series{{Count: 2, SubBlocks: 4}, {Count: 1, SubBlocks: 3}},
		Shards: []segment.Shard{{Disk: 5}, {Disk: 1 << 63, Gap: segment.Gap{From: 1, To: segment.Onward}}},
		Lost:   []segment.Range{{Start: 4096, End: 8192}},
	}
	sampleRoster = Roster{Name: "tank", Code: sampleSegment.Code, Generation: 3, Members: []Member{
		{ID: 5, Path: "/a\xff", MountPoint: "/", Role: RoleLeaving, Successor: 6, Offline: true, Errors: disk.Counts{Read: 1, Write: 2, Checksum: 3}},
		{ID: 6, Path: "ssh://h/b", Unsought: true, Filling: true},
	}}
)

func TestSegmentsAndRostersReadBackAsWritten(t *testing.T) {
	in, err := decodeSegment(segmentKey(fields.Segment, 9), encodeSegment(sampleSegment))
	if err != nil || !reflect.DeepEqual(in, sampleSegment) {
		t.Errorf("the segment came back as %+v, %v", in, err)
	}
	roster, err := decodeRoster(encodeRoster(sampleRoster))
	if err != nil || !reflect.DeepEqual(roster, sampleRoster) {
		t.Errorf("the roster came back as %+v, %v", roster, err)
	}
}

func TestASegmentWithAnUnknownFlagIsRefusedByName(t *testing.T) {
	value := encodeSegment(sampleSegment)
	value[0] |= 4
	if _, err := decodeSegment(segmentKey(fields.Segment, 9), value); err == nil || !strings.Contains(err.Error(), "0x4") {
		t.Fatalf("got %v", err)
	}
}

func FuzzSegmentRecord(f *testing.F) {
	f.Add(encodeSegment(sampleSegment))
	f.Fuzz(func(t *testing.T, value []byte) {
		in, err := decodeSegment(segmentKey(fields.Segment, 9), value)
		if err != nil {
			return
		}
		if _, ok := in.StripeAt(in.StripedBytes() - 1); ok != (in.Stripes() > 0) {
			t.Fatalf("the last byte of %+v has no stripe", in)
		}
	})
}

func FuzzRoster(f *testing.F) {
	f.Add(encodeRoster(sampleRoster))
	f.Fuzz(func(t *testing.T, value []byte) {
		roster, err := decodeRoster(value)
		if err != nil {
			return
		}
		if again, err := decodeRoster(encodeRoster(roster)); err != nil || !reflect.DeepEqual(again, roster) {
			t.Fatalf("%+v came back as %+v, %v", roster, again, err)
		}
	})
}
