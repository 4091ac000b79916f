package metadata

import (
	"errors"
	"strings"
	"syscall"
	"testing"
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
