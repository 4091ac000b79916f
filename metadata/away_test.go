package metadata

import (
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
)

func FuzzReplacedDisksDecodeToWhatEncodesAlike(f *testing.F) {
	f.Add(encodeReplaced([]disk.ID{1, 1 << 63}))
	f.Add([]byte{200})
	f.Fuzz(func(t *testing.T, value []byte) {
		ids, err := decodeReplaced(value)
		if err != nil {
			return
		}
		if again, err := decodeReplaced(encodeReplaced(ids)); err != nil || !slices.Equal(again, ids) {
			t.Fatalf("%v came back as %v: %v", ids, again, err)
		}
	})
}
