package metadata

import (
	"encoding/binary"
	"fmt"
	"slices"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/names"
)

// A directory's entries are kept under the hash of their names, so that one
// record serves both a lookup and a listing that can resume. Names with the same
// hash share a record, the bucket, and each keeps a slot in it. An entry's cookie
// is its hash and slot, and does not change while the entry exists.
const (
	slotBits    = 8
	bucketSlots = 1 << slotBits
	// typeShift brings the S_IFMT bits down to fit one byte.
	typeShift = 12
)

// Entry is a name in a directory.
type Entry struct {
	Name string
	Ino  Ino
	// Type holds the S_IFMT bits of the inode's mode.
	Type uint32
	// Cookie orders a directory's entries. It is at least 256.
	Cookie int64
}

// backlink is the record that every change of the entry must keep in step.
func (e Entry) backlink(dir Ino) names.Backlink {
	return names.Backlink{Ino: uint64(e.Ino), Place: names.Place{Dir: uint64(dir), Cookie: e.Cookie}}
}

// bucketOf returns the cookie of the first slot of a name's bucket.
func bucketOf(name string) int64 {
	return int64(max(1, xxhash.Sum64String(name)>>(slotBits+1))) << slotBits
}

func bucketKey(dir Ino, bucket int64) []byte {
	return binary.BigEndian.AppendUint64(fileKey(fields.Entry, dir), uint64(bucket))
}

// Entry looks a name up.
func (tx *Tx) Entry(dir Ino, name string) (Entry, bool, error) {
	entries, i, err := tx.findEntry(dir, tx.bucketFor(dir, name), name)
	if i < 0 {
		return Entry{}, false, err
	}
	entries[i].Ino = dir.beside(entries[i].Ino)
	return entries[i], true, nil
}

// SetEntry points a name at a file, and reports whether the name existed.
func (tx *Tx) SetEntry(dir *Inode, name string, file Attr) (existed bool, err error) {
	return tx.setEntry(dir, bucketOf(name), Entry{Name: name, Ino: file.Ino, Type: file.Type()})
}

func (tx *Tx) setEntry(dir *Inode, bucket int64, e Entry) (existed bool, err error) {
	entries, i, err := tx.findEntry(dir.Ino, bucket, e.Name)
	if err != nil {
		return false, err
	}
	if i >= 0 {
		names.Remove(tx.raw(), entries[i].backlink(dir.Ino))
		e.Cookie = entries[i].Cookie
		entries[i].Ino, entries[i].Type = e.Ino, e.Type
	} else {
		slot := 0
		for slot < len(entries) && entries[slot].Cookie == bucket+int64(slot) {
			slot++
		}
		if slot == bucketSlots {
			return false, fmt.Errorf("too many names in the directory have the hash of %q; choose another: %w", e.Name, syscall.ENOSPC)
		}
		e.Cookie = bucket + int64(slot)
		entries = slices.Insert(entries, slot, e)
		dir.Entries++
		dir.lastCookie = max(dir.lastCookie, e.Cookie)
	}
	tx.put(bucketKey(dir.Ino, bucket), encodeBucket(entries))
	names.Add(tx.raw(), e.backlink(dir.Ino))
	return i >= 0, nil
}

// RemoveEntry removes a name, if it exists, and returns its entry.
func (tx *Tx) RemoveEntry(dir *Inode, name string) (Entry, bool, error) {
	return tx.removeEntry(dir, tx.bucketFor(dir.Ino, name), name)
}

func (tx *Tx) removeEntry(dir *Inode, bucket int64, name string) (Entry, bool, error) {
	entries, i, err := tx.findEntry(dir.Ino, bucket, name)
	if i < 0 {
		return Entry{}, false, err
	}
	removed := entries[i]
	names.Remove(tx.raw(), removed.backlink(dir.Ino))
	if len(entries) == 1 {
		tx.delete(bucketKey(dir.Ino, bucket))
	} else {
		tx.put(bucketKey(dir.Ino, bucket), encodeBucket(slices.Delete(entries, i, i+1)))
	}
	if dir.Entries = max(dir.Entries, 1) - 1; dir.Entries == 0 {
		dir.lastCookie = 0
	}
	return removed, true, nil
}

// findEntry returns a bucket and the name's place in it, which is negative if
// the name is absent or there is an error.
func (tx *Tx) findEntry(dir Ino, bucket int64, name string) ([]Entry, int, error) {
	value, ok, err := tx.get(bucketKey(dir, bucket))
	if !ok || err != nil {
		return nil, -1, err
	}
	entries, err := decodeBucket(nil, bucket, value)
	if err != nil && name == unreadableEntry(bucket).Name {
		return []Entry{unreadableEntry(bucket)}, 0, nil
	}
	return entries, slices.IndexFunc(entries, func(e Entry) bool { return e.Name == name }), err
}

// Entries returns up to limit entries of a directory whose cookies come after
// the one given, in the order of their cookies. It does not go by the
// directory's own count and bound, which damage may have left behind the entries.
func (tx *Tx) Entries(dir *Inode, after int64, limit int) ([]Entry, error) {
	if limit <= 0 {
		return nil, nil
	}
	page := make([]Entry, 0, min(uint64(limit), dir.Entries))
	from := bucketKey(dir.Ino, max(0, after)&^(bucketSlots-1))
	err := tx.scanEntries(from[:fields.FileKeyBytes], from, func(_ Ino, e Entry) bool {
		if e.Cookie > after {
			page = append(page, e)
		}
		return len(page) < limit
	})
	return page, err
}

// EntriesAt returns the few entries of a directory whose names have the hash that a cookie stands for.
func (tx *Tx) EntriesAt(dir Ino, cookie int64) ([]Entry, error) {
	entries, _, err := tx.findEntry(dir, cookie&^(bucketSlots-1), "")
	for i := range entries {
		entries[i].Ino = dir.beside(entries[i].Ino)
	}
	return entries, err
}

// EveryEntry calls fn with the entries of all directories, in the order of
// directory and cookie, from the one after that given until fn returns false.
func (tx *Tx) EveryEntry(afterDir Ino, afterCookie int64, fn func(dir Ino, e Entry) (more bool)) error {
	from := bucketKey(afterDir, afterCookie&^(bucketSlots-1))
	return tx.scanEntries([]byte{fields.Entry, fields.LiveTree}, from, func(dir Ino, e Entry) bool {
		return dir == afterDir && e.Cookie <= afterCookie || fn(dir, e)
	})
}

func (tx *Tx) scanEntries(prefix, from []byte, fn func(dir Ino, e Entry) (more bool)) error {
	var entries []Entry
	return tx.scan(prefix, from, func(key, value []byte) (more bool, err error) {
		if len(key) != fields.FileKeyBytes+8 {
			return false, fields.ErrMalformed
		}
		dir, bucket := Ino(binary.BigEndian.Uint64(key[2:])), int64(binary.BigEndian.Uint64(key[fields.FileKeyBytes:]))
		if entries, err = decodeBucket(entries[:0], bucket, value); err != nil {
			entries = []Entry{unreadableEntry(bucket)}
		}
		for _, e := range entries {
			if e.Ino = dir.beside(e.Ino); !fn(dir, e) {
				return false, nil
			}
		}
		return true, nil
	})
}

func encodeBucket(entries []Entry) []byte {
	b := make([]byte, 0, 16+len(entries[0].Name))
	for _, e := range entries {
		b = fields.AppendNumbers(b, uint64(e.Cookie%bucketSlots), uint64(e.Ino), uint64(e.Type>>typeShift))
		b = fields.AppendText(b, e.Name)
	}
	return b
}

func decodeBucket(entries []Entry, bucket int64, value []byte) ([]Entry, error) {
	r := fields.NewReader(value)
	for r.More() {
		var e Entry
		e.Cookie = bucket + int64(r.UpTo(bucketSlots-1))
		e.Ino = Ino(r.Uint64())
		e.Type = uint32(r.UpTo(syscall.S_IFMT>>typeShift)) << typeShift
		e.Name = r.Text()
		if len(entries) > 0 && e.Cookie <= entries[len(entries)-1].Cookie {
			r.Fail(fields.ErrMalformed)
		}
		entries = append(entries, e)
	}
	if err := r.Finish("a directory entry"); err != nil {
		return nil, err
	}
	return entries, nil
}
