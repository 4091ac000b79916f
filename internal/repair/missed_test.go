package repair

import (
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

func FuzzMissedDisksReadBackAsWritten(f *testing.F) {
	f.Add([]byte{1, 0, 9})
	f.Add([]byte{0x80})
	f.Fuzz(func(t *testing.T, value []byte) {
		if err := engine.InMemory().Update(func(tx *engine.Tx) error {
			tx.Put(fields.ConfigKey(fields.ConfigMissed), value[:min(len(value), 1000)])
			disks, err := readMissed(tx)
			putMissed(tx, disks)
			if again, _ := readMissed(tx); !slices.Equal(again, disks) || (len(disks) == 0) != (len(value) == 0) {
				t.Errorf("%v came back as %v", disks, again)
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
	})
}
