package numbering

import (
	"errors"
	"testing"

	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

func inScratchUpdate(t *testing.T, fn func(*engine.Tx) error) {
	t.Helper()
	if err := engine.InMemory().Update(fn); err != nil {
		t.Fatal(err)
	}
}

func TestNewInodesStayClearOfOldOnesWhateverBecomesOfTheCounter(t *testing.T) {
	const highest = 1234
	for name, counter := range map[string][]byte{"missing": nil, "malformed": {0xff}, "behind": fields.AppendNumbers(nil, 7, 7)} {
		for _, kind := range []byte{fields.Inode, fields.Extent, fields.Entry, fields.Xattr} {
			inScratchUpdate(t, func(tx *engine.Tx) error {
				tx.Put(fields.FileKey(kind, 9), []byte{})
				tx.Put(fields.FileKey(kind, highest), []byte{})
				if counter != nil {
					tx.Put([]byte{fields.Counter}, counter)
				}
				first, err := Unused(tx)
				ino, newErr := NextIn(tx, Generation{First: first, Number: 1})
				next, nextErr := Unused(tx)
				if ino != highest+lostCounterGap+1 || next != ino+1 {
					t.Errorf("with a %s counter and a record %c, inode %d is followed by %d", name, kind, ino, next)
				}
				return errors.Join(err, newErr, nextErr)
			})
		}
	}
}

func FuzzAGenerationHoldsTheInodeThatItWasAskedFor(f *testing.F) {
	f.Add(generationKey(5)[2:], fields.AppendNumbers(nil, 9, 77), uint32(7))
	f.Add(generationKey(5)[2:], fields.AppendNumbers(nil, 4, 77), uint32(4))
	f.Add([]byte{0xff}, []byte{0x80}, uint32(0))
	f.Fuzz(func(t *testing.T, key, value []byte, number uint32) {
		inScratchUpdate(t, func(tx *engine.Tx) error {
			ino := uint64(number) + 1
			tx.Put(append([]byte{fields.Config, 'g'}, key[:min(len(key), 16)]...), value[:min(len(value), 64)])
			g, err := GenerationOf(tx, ino)
			if g.First > ino || g.Last < ino {
				t.Errorf("%+v does not hold inode %d", g, ino)
			}
			return err
		})
	})
}
