package engine

import (
	"reflect"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
)

func FuzzAbsenteesDecodeToWhatEncodesAlike(f *testing.F) {
	f.Add(absentees{replaced: []disk.ID{1, 1 << 63}, behind: []disk.ID{2}}.encode())
	f.Add([]byte{200})
	f.Fuzz(func(t *testing.T, value []byte) {
		a, err := decodeAbsentees(value)
		if err != nil || a.encode() == nil {
			return
		}
		if again, err := decodeAbsentees(a.encode()); err != nil || !reflect.DeepEqual(again, a) {
			t.Fatalf("%v came back as %v: %v", a, again, err)
		}
	})
}
