package rig

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
)

const (
	writerFiles     = 6
	writerFileBytes = 512 * KiB
	temporaryName   = "temporary"
)

var errWrongBytes = errors.New("wrong contents")

// writer changes the files of one directory, one at a time.
type writer struct {
	dir    string
	random *rand.Rand
	files  map[string][]byte // what has been acknowledged
	doubt  *change           // begun and not acknowledged
}

// change is what one operation makes of one file.
type change struct {
	name    string
	after   []byte // nil for no file
	inPlace bool   // a crash may leave part of it
}

func (w *writer) step() error {
	name := fmt.Sprint("file", w.random.IntN(writerFiles))
	path := filepath.Join(w.dir, name)
	before := w.files[name]
	// Sizes run from a few bytes to a few hundred KiB, to reach every way of committing.
	data := Bytes(w.random.Uint64(), 1+w.random.IntN(writerFileBytes>>w.random.IntN(10)))

	switch choice := w.random.IntN(10); {
	case before == nil || choice < 2:
		return w.apply(change{name: name, after: data}, func() error {
			temporary := filepath.Join(w.dir, temporaryName)
			if err := writeSynced(temporary, os.O_CREATE|os.O_EXCL, data, 0); err != nil {
				return err
			}
			return errors.Join(os.Rename(temporary, path), Sync(w.dir))
		})
	case choice < 6:
		offset := min(w.random.IntN(len(before)+1), writerFileBytes-len(data))
		after := slices.Concat(before[:offset], data, before[min(len(before), offset+len(data)):])
		return w.apply(change{name: name, after: after, inPlace: true}, func() error {
			return writeSynced(path, 0, data, offset)
		})
	case choice < 7:
		return w.apply(change{name: name}, func() error { return errors.Join(os.Remove(path), Sync(w.dir)) })
	default:
		return w.check(name)
	}
}

func (w *writer) apply(c change, operation func() error) error {
	w.doubt = &c
	if err := operation(); err != nil {
		return err
	}
	w.files[c.name], w.doubt = c.after, nil
	return nil
}

func writeSynced(path string, flags int, data []byte, offset int) error {
	f, err := os.OpenFile(path, os.O_WRONLY|flags, 0o644)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, int64(offset))
	return errors.Join(err, f.Sync(), f.Close())
}

// read goes past the page cache, and returns nil for no file.
func (w *writer) read(name string) ([]byte, error) {
	f, err := os.Open(filepath.Join(w.dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	evictErr := evict(f)
	data, err := io.ReadAll(f)
	return data, errors.Join(evictErr, err, f.Close())
}

func (w *writer) check(name string) error {
	got, err := w.read(name)
	if err != nil {
		return err
	}
	if want := w.files[name]; !same(got, want) {
		return fmt.Errorf("%w: %s/%s has %d bytes that are not the %d acknowledged", errWrongBytes, w.dir, name, len(got), len(want))
	}
	return nil
}

func same(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

func (w *writer) verify() error {
	if err := w.resolveInterrupted(); err != nil {
		return err
	}
	entries, err := os.ReadDir(w.dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if w.files[e.Name()] == nil {
			return fmt.Errorf("%s/%s should not exist", w.dir, e.Name())
		}
	}
	for name := range w.files {
		if err := w.check(name); err != nil {
			return err
		}
	}
	return nil
}

// resolveInterrupted learns what became of the change that a crash cut short.
func (w *writer) resolveInterrupted() error {
	c := w.doubt
	if c == nil {
		return nil
	}
	got, err := w.read(c.name)
	if err != nil {
		return err
	}
	if !c.mayLeave(w.files[c.name], got) {
		return fmt.Errorf("%w: after the crash %s/%s has %d bytes, neither the old %d nor the new %d",
			errWrongBytes, w.dir, c.name, len(got), len(w.files[c.name]), len(c.after))
	}
	w.files[c.name], w.doubt = got, nil
	return errors.Join(os.RemoveAll(filepath.Join(w.dir, temporaryName)), Sync(w.dir))
}

func (c *change) mayLeave(before, got []byte) bool {
	if !c.inPlace {
		return same(got, before) || same(got, c.after)
	}
	if len(got) < len(before) || len(got) > len(c.after) {
		return false
	}
	// The kernel sends pages in any order, so there may be holes past the old end.
	before = slices.Concat(before, make([]byte, len(got)-len(before)))
	for i, b := range got {
		if b != before[i] && b != c.after[i] {
			return false
		}
	}
	return true
}
