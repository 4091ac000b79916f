package logtest

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/pool/discover"
	"github.com/msrfs/msrfs/internal/segment"
)

// Records is all the metadata of a volume, by key.
type Records map[string][]byte

// Keys lists in order the keys that start with prefix.
func (r Records) Keys(prefix string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r)), func(key string) bool { return !strings.HasPrefix(key, prefix) })
}

// Key is the key, or the start of the keys, of a segment's records of one kind.
func Key(kind byte, id segment.ID) string {
	return string(binary.BigEndian.AppendUint64([]byte{kind}, uint64(id)))
}

// Forge lets edit change the records of a volume that is not in use, and commits what it
// did to every disk with sound checksums, as a fault in the daemon's memory would.
func Forge(t testing.TB, open disk.Opener, paths []string, edit func(Records)) {
	t.Helper()
	check := (&Rig{TB: t}).Check
	found, err := discover.Open(paths, pool.Options{Open: open})
	check(err)
	defer found.Close()
	j, err := journal.Open(journal.Options{Volume: found.Volume, Disks: found.Disks(), Serial: true, Notify: quiet})
	check(err)
	var before Records
	check(j.Restore(j.Head(), func() journal.Apply {
		before = Records{}
		return func(changes []journal.Change) error {
			for _, c := range changes {
				if before[string(c.Key)] = c.Value; c.Deleted {
					delete(before, string(c.Key))
				}
			}
			return nil
		}
	}))
	after := maps.Clone(before)
	edit(after)
	both := maps.Clone(before)
	maps.Copy(both, after)
	var changes []journal.Change
	for _, key := range both.Keys("") {
		old, was := before[key]
		if value, is := after[key]; was != is || !bytes.Equal(old, value) {
			changes = append(changes, journal.Change{Key: []byte(key), Value: value, Deleted: !is})
		}
	}
	if len(changes) == 0 {
		return
	}
	for _, d := range found.Disks() {
		check(j.Attach(d))
	}
	_, err = j.Append(changes, len(paths))
	check(err)
}

// Forge closes the log, forges records, and opens it again.
func (r *Rig) Forge(edit func(Records)) {
	r.Helper()
	r.Close()
	Forge(r.TB, r.World.Open, r.Paths, edit)
	r.Open()
}
