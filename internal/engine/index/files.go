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

// tablesPerGlance bounds the cost of watching an index that nobody writes to.
const tablesPerGlance = 8

// files are a home's as its last check found them.
type files struct {
	dir, log fs.FileInfo
	// tables are by name, and as first seen. Badger never changes a finished table.
	tables     map[string]fs.FileInfo
	tableBytes int64
	// due are the tables that glances have yet to look at in this round.
	due []string
}

// check fails if someone else has removed or changed badger's files.
func (h *home) check(live func() []badger.TableInfo) error {
	locked, err := h.lock.Stat()
	if err != nil {
		return err
	}
	entries, _ := os.ReadDir(h.path)
	if now, err := os.Stat(h.path); err != nil || !os.SameFile(now, locked) {
		return errors.New("its directory was deleted")
	}
	found := files{dir: locked, tables: map[string]fs.FileInfo{}}
	manifest := false
	for _, e := range entries {
		manifest = manifest || e.Name() == badger.ManifestFilename
		if filepath.Ext(e.Name()) == logSuffix && (found.log == nil || len(e.Name()) >= len(found.log.Name())) {
			found.log, _ = e.Info()
		}
	}
	if !manifest || found.log == nil || found.log.Size() != 2*memtableBytes {
		return errors.New("its log or manifest was deleted or cut short")
	}
	for _, t := range live() {
		name := table.IDToFilename(t.ID)
		now, err := os.Stat(filepath.Join(h.path, name))
		was, known := h.seen.tables[name]
		if err == nil && now.Size() >= int64(t.OnDiskSize) && (!known || now.ModTime().Equal(was.ModTime())) {
			found.tables[name], found.tableBytes = now, found.tableBytes+now.Size()
			continue
		}
		// A compaction may have removed it just now.
		if slices.ContainsFunc(live(), func(o badger.TableInfo) bool { return o.ID == t.ID }) {
			return fmt.Errorf("%s was deleted or changed", name)
		}
	}
	h.seen = found
	return nil
}

// glance reports whether the directory, the log and the next few tables are as the last
// check found them. Deleting any file changes the directory.
func (h *home) glance() bool {
	seen := &h.seen
	if seen.dir == nil || !unchanged(h.path, seen.dir) || !unchanged(filepath.Join(h.path, seen.log.Name()), seen.log) {
		return false
	}
	if len(seen.due) == 0 {
		seen.due = slices.Sorted(maps.Keys(seen.tables))
	}
	some := seen.due[:min(len(seen.due), tablesPerGlance)]
	seen.due = seen.due[len(some):]
	return !slices.ContainsFunc(some, func(name string) bool { return !unchanged(filepath.Join(h.path, name), seen.tables[name]) })
}

func unchanged(path string, was fs.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && os.SameFile(now, was) && now.Size() == was.Size() && now.ModTime().Equal(was.ModTime())
}
