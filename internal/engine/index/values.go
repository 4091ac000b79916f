package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"
)

// Badger appends each page to a value file, and its tables only say where that is. It would
// read the page through a mapping. But one fault can map megabytes, all of which count as the
// process's memory, and unmapping them again costs many times what the lookup does. So badger
// is asked for the place, and the page is read from the file.

const (
	valueSuffix = ".vlog"
	// After readsBeforeWhole pages, all of a file is fetched. On a cold device they have
	// cost about as much as that does.
	readsBeforeWhole = 64
	fetchBytes       = 1 << 20
)

var errBadValue = errors.New("an entry of a value file is malformed")

func valueFileName(file uint32) string { return fmt.Sprintf("%06d%s", file, valueSuffix) }

// get returns a value, in the buffer if it fits. Its checksum is the caller's to check.
func (d *database) get(id uint64, buffer []byte) (p []byte, err error) {
	// Badger finds nothing, and no fault, if the page has just been moved and its file removed.
	for tries := 0; tries < 3 && len(p) == 0 && err == nil; tries++ {
		err = d.use(func(db *badger.DB) (err error) {
			p, err = d.read(db, id, buffer)
			return err
		})
	}
	return p, err
}

func (d *database) read(db *badger.DB, id uint64, buffer []byte) ([]byte, error) {
	if at, ok := d.places.get(id); ok {
		if p, err := d.values.read(at, buffer); err == nil {
			return p, nil
		}
	}
	txn := db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	item, err := txn.Get(keyOf(id))
	if err != nil {
		return nil, err
	}
	if at := placeOf(item); at != (place{}) {
		if p, err := d.values.read(at, buffer); err == nil {
			d.places.put(id, at)
			return p, nil
		}
	}
	// The mapping also serves a process that can open no more files.
	return item.ValueCopy(buffer)
}

// valueFiles reads a home's value files, each of which it keeps open.
type valueFiles struct {
	dir string

	mu   sync.RWMutex
	open map[uint32]*valueFile
}

type valueFile struct {
	*os.File
	reads atomic.Int64
}

// read fails for a file that is closed meanwhile.
func (v *valueFiles) read(at place, buffer []byte) ([]byte, error) {
	if at.bytes > 2*maxPageBytes {
		return nil, errBadValue
	}
	f, err := v.file(at.file)
	if err != nil {
		return nil, err
	}
	if f.reads.Add(1) == readsBeforeWhole {
		go f.fetchWhole()
	}
	entry := slices.Grow(buffer, int(at.bytes))[:at.bytes]
	if _, err := f.ReadAt(entry, int64(at.offset)); err != nil {
		return nil, err
	}
	return valueOf(entry)
}

func (v *valueFiles) file(number uint32) (*valueFile, error) {
	v.mu.RLock()
	f := v.open[number]
	v.mu.RUnlock()
	if f != nil {
		return f, nil
	}
	opened, err := os.Open(filepath.Join(v.dir, valueFileName(number)))
	if err != nil {
		return nil, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if f := v.open[number]; f != nil {
		return f, opened.Close()
	}
	v.open[number] = &valueFile{File: opened}
	return v.open[number], nil
}

// fetchWhole has the kernel bring the file into the page cache. It stops at a hole, which
// is what badger has yet to write, and failing only costs time.
func (f *valueFile) fetchWhole() {
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) {
			end, _ := unix.Seek(int(fd), 0, unix.SEEK_HOLE)
			for at := int64(0); at < end; at += fetchBytes {
				fetch(int(fd), at)
			}
		})
	}
}

// fetch passes over a range whose last byte is cached, since advice on one is far from free.
func fetch(fd int, start int64) {
	if n, _ := unix.Preadv2(fd, [][]byte{{0}}, start+fetchBytes-1, unix.RWF_NOWAIT); n == 1 {
		return
	}
	// The kernel takes no more than its readahead from one call.
	const stepBytes = 128 << 10
	for at := start; at < start+fetchBytes; at += stepBytes {
		_ = unix.Fadvise(fd, at, stepBytes, unix.FADV_WILLNEED)
	}
}

// closeExcept closes the files that are not to be kept, so that removed ones give up their space.
func (v *valueFiles) closeExcept(kept map[string]fs.FileInfo) {
	v.mu.Lock()
	open := v.open
	v.open = maps.Clone(open)
	maps.DeleteFunc(v.open, func(number uint32, _ *valueFile) bool { return kept[valueFileName(number)] == nil })
	v.mu.Unlock()
	for number, f := range open {
		if kept[valueFileName(number)] == nil {
			_ = f.Close() // it was only read
		}
	}
}

// valueOf takes an entry: two bytes of flags, the lengths of the key and the value, an
// expiry, the key, the value and a checksum.
func valueOf(entry []byte) ([]byte, error) {
	const flagBytes = 2
	end := len(entry) - crc32.Size
	if end < flagBytes {
		return nil, errBadValue
	}
	_, n := binary.Uvarint(entry[flagBytes:end])
	if n <= 0 {
		return nil, errBadValue
	}
	length, m := binary.Uvarint(entry[flagBytes+n : end])
	if m <= 0 || length > uint64(end) {
		return nil, errBadValue
	}
	return entry[end-int(length) : end], nil
}
