package metadata

import (
	"reflect"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
)

var sampleRoster = Roster{Name: "tank", Code: codec.Params{Family: codec.RS, N: 2, K: 1, D: 1}, Generation: 3, Members: []Member{
	{ID: 5, Path: "/a\xff", MountPoint: "/", Role: RoleLeaving, Successor: 6, Offline: true, Errors: disk.Counts{Read: 1, Write: 2, Checksum: 3}},
	{ID: 6, Path: "ssh://h/b", Unsought: true, Filling: true},
}}

func TestARosterReadsBackAsWritten(t *testing.T) {
	roster, err := decodeRoster(encodeRoster(sampleRoster))
	if err != nil || !reflect.DeepEqual(roster, sampleRoster) {
		t.Errorf("the roster came back as %+v, %v", roster, err)
	}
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
