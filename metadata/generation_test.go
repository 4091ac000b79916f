package metadata

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/fields"
)

// inScratchUpdate runs fn in an update of an empty store that has no disks.
func inScratchUpdate(t *testing.T, fn func(*Tx) error) {
	t.Helper()
	s, err := Open(Options{Manual: true})
	if err == nil {
		err = errors.Join(s.Update(fn), s.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestNewInodesStayClearOfOldOnesWhateverBecomesOfTheCounter(t *testing.T) {
	const highest = 1234
	for name, counter := range map[string][]byte{"missing": nil, "malformed": {0xff}, "behind": fields.AppendNumbers(nil, 7, 7)} {
		for _, kind := range []byte{fields.Inode, fields.Extent, fields.Entry, fields.Xattr} {
			inScratchUpdate(t, func(tx *Tx) error {
				tx.put(fileKey(kind, 9), []byte{})
				tx.put(fileKey(kind, highest), []byte{})
				if counter != nil {
					tx.put([]byte{fields.Counter}, counter)
				}
				first, err := tx.UnusedIno()
				ino, newErr := tx.NewInoIn(Generation{First: first, Number: 1})
				next, nextErr := tx.UnusedIno()
				if ino != highest+lostCounterGap+1 || next != ino+1 {
					t.Errorf("with a %s counter and a record %c, inode %d is followed by %d", name, kind, ino, next)
				}
				return errors.Join(err, newErr, nextErr)
			})
		}
	}
}

func TestAnUnreadableBucketIsListedAsOneNameThatCanBeRemoved(t *testing.T) {
	inScratchUpdate(t, func(tx *Tx) error {
		dir := Inode{Attr: Attr{Ino: RootIno, Mode: syscall.S_IFDIR}}
		_, err := tx.SetEntry(&dir, "sound", Attr{Ino: 2})
		tx.put(bucketKey(RootIno, bucketOf("spoilt")), []byte{0xff})
		if _, _, err := tx.Entry(RootIno, "spoilt"); err == nil {
			t.Error("a name in the bucket is taken to be absent")
		}
		listed, listErr := tx.Entries(&dir, 0, 10)
		for _, e := range listed {
			if strings.HasPrefix(e.Name, unreadablePrefix) {
				_, _, removeErr := tx.RemoveEntry(&dir, e.Name)
				err = errors.Join(err, removeErr)
			}
		}
		left, leftErr := tx.Entries(&dir, 0, 10)
		if len(listed) != 2 || len(left) != 1 || left[0].Name != "sound" {
			t.Errorf("%v is listed, and %v is left", listed, left)
		}
		return errors.Join(err, listErr, leftErr)
	})
}

func FuzzAGenerationHoldsTheInodeThatItWasAskedFor(f *testing.F) {
	f.Add(generationKey(5)[2:], fields.AppendNumbers(nil, 9, 77), uint32(7))
	f.Add(generationKey(5)[2:], fields.AppendNumbers(nil, 4, 77), uint32(4))
	f.Add([]byte{0xff}, []byte{0x80}, uint32(0))
	f.Fuzz(func(t *testing.T, key, value []byte, number uint32) {
		inScratchUpdate(t, func(tx *Tx) error {
			ino := Ino(number) + 1
			tx.put(append([]byte{fields.Config, 'g'}, key[:min(len(key), 16)]...), value[:min(len(value), 64)])
			g, err := tx.GenerationOf(ino)
			if g.First > ino || g.Last < ino {
				t.Errorf("%+v does not hold inode %d", g, ino)
			}
			return err
		})
	})
}
