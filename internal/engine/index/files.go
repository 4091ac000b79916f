package index

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
)

// filesPerGlance bounds the cost of watching an index that nobody writes to.
const filesPerGlance = 8

// files are a home's as its last check found them.
type files struct {
	dir fs.FileInfo
	// log and newestValues are the files that badger is writing.
	log, newestValues fs.FileInfo
	// tables and valueFiles are the finished ones, by name. Badger never changes those.
	tables, valueFiles     map[string]fs.FileInfo
	tableBytes, valueBytes int64
	// due are the finished files that glances have yet to look at in this round.
	due []fs.FileInfo
}

// check fails if someone else has removed or changed badger's files.
func (h *home) check(live []badger.TableInfo) error {
	locked, err := h.lock.Stat()
	if err != nil {
		return err
	}
	entries, _ := os.ReadDir(h.path)
	if now, err := os.Stat(h.path); err != nil || !os.SameFile(now, locked) {
		return errors.New("its directory was deleted")
	}
	found := files{dir: locked, tables: map[string]fs.FileInfo{}, valueFiles: map[string]fs.FileInfo{}}
	if !found.take(entries) {
		return errors.New("its log or manifest was deleted or cut short")
	}
	for name, was := range h.seen.valueFiles {
		if !same(found.valueFiles[name], was) {
			return fmt.Errorf("%s was deleted or changed", name)
		}
	}
	for _, t := range live {
		name := table.IDToFilename(t.ID)
		now, err := os.Stat(filepath.Join(h.path, name))
		if was, known := h.seen.tables[name]; err != nil || now.Size() < int64(t.UncompressedSize) || known && !same(now, was) {
			return fmt.Errorf("%s was deleted or changed", name)
		}
		found.tables[name], found.tableBytes = now, found.tableBytes+now.Size()
	}
	h.seen = found
	return nil
}

// take notes the logs and value files, and reports whether badger has what it writes to.
func (f *files) take(entries []fs.DirEntry) (whole bool) {
	// The names are numbers, in the order of their text.
	later := func(a, b fs.FileInfo) bool { return b == nil || len(a.Name()) >= len(b.Name()) }
	for _, e := range entries {
		whole = whole || e.Name() == badger.ManifestFilename
		info, err := e.Info()
		switch ext := filepath.Ext(e.Name()); {
		case err != nil: // a log goes once it has become a table
		case ext == logSuffix && later(info, f.log):
			f.log = info
		case ext == valueSuffix:
			f.valueFiles[e.Name()], f.valueBytes = info, f.valueBytes+info.Size()
			if later(info, f.newestValues) {
				f.newestValues = info
			}
		}
	}
	if f.log == nil || f.newestValues == nil {
		return false
	}
	delete(f.valueFiles, f.newestValues.Name())
	f.valueBytes -= f.newestValues.Size()
	return whole && f.log.Size() == 2*memtableBytes && f.newestValues.Size() == 2*valueFileBytes
}

// forgetRemoved follows a call in which badger may have removed value files.
func (h *home) forgetRemoved() {
	h.seen.dir = nil
	maps.DeleteFunc(h.seen.valueFiles, func(name string, _ fs.FileInfo) bool {
		_, err := os.Stat(filepath.Join(h.path, name))
		return errors.Is(err, fs.ErrNotExist)
	})
}

// glance reports whether the directory, the files being written and the next few others are
// as the last check found them. Deleting any file changes the directory.
func (h *home) glance() bool {
	seen := &h.seen
	if now, _ := os.Stat(h.path); seen.dir == nil || !same(now, seen.dir) {
		return false
	}
	if len(seen.due) == 0 {
		seen.due = slices.AppendSeq(slices.Collect(maps.Values(seen.tables)), maps.Values(seen.valueFiles))
	}
	some := seen.due[:min(len(seen.due), filesPerGlance)]
	seen.due = seen.due[len(some):]
	return !slices.ContainsFunc(append([]fs.FileInfo{seen.log, seen.newestValues}, some...), func(was fs.FileInfo) bool {
		now, _ := os.Stat(filepath.Join(h.path, was.Name()))
		return !same(now, was)
	})
}

// same takes nil for a file that is gone.
func same(now, was fs.FileInfo) bool {
	return now != nil && os.SameFile(now, was) && now.Size() == was.Size() && now.ModTime().Equal(was.ModTime())
}
