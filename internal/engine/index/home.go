package index

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/gate"
)

const (
	// roomBytes covers the logs and tables of the memtables that can be in flight.
	roomBytes = 8 * memtableBytes
	// recoveryBytes covers the tables made from the logs that a crash left.
	recoveryBytes = 3 * memtableBytes
)

var errNoRoom = errors.New("its filesystem is full")

var homeName = regexp.MustCompile(`^[0-9a-f]{16}$`)

// home is one database's locked directory. Each new database gets a new one, so
// that a damaged one can serve until its successor is built, and never writes
// among the successor's files.
type home struct {
	path string
	lock *os.File
	// tables are as first seen. Badger never changes a finished table.
	tables map[uint64]fs.FileInfo
}

func lockHome(path string) (*home, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &home{path: path, lock: f}, nil
}

// unlock does not leave it to Close, since a child being forked shares the lock.
func (h *home) unlock() {
	_ = unix.Flock(int(h.lock.Fd()), unix.LOCK_UN)
	_ = h.lock.Close()
}

func (h *home) remove(permit gate.Permit) {
	_ = permit.RemoveTree(h.path) // the next Open tries again
	h.unlock()
}

func createDatabase(dir string) (*database, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// Some more than a write needs, since the new files take a little.
	if err := needRoom(dir, roomBytes+roomBytes/4); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, fmt.Sprintf("%016x", time.Now().UnixNano()))
	if err := os.Mkdir(path, 0o700); err != nil {
		return nil, err
	}
	h, err := lockHome(path)
	if err != nil {
		return nil, err
	}
	db, err := openDatabase(h, writing)
	if err != nil {
		permit, _ := gate.Ask(path,
			gate.Author.Says("it was made just now", h.path == path),
			gate.Medium.Says("badger never opened it", db == nil))
		h.remove(permit)
	}
	return db, err
}

// reopen opens the database, if cramped only to read it.
func (h *home) reopen(cramped bool) (*database, error) {
	entries, err := os.ReadDir(h.path)
	if err != nil {
		return nil, err
	}
	unclean := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return filepath.Ext(e.Name()) == ".mem" })
	mode := writing
	switch {
	case cramped && unclean:
		mode, err = recovering, needRoom(h.path, recoveryBytes)
	case cramped:
		mode = reading
	}
	if err == nil {
		err = h.tidy(entries, unclean)
	}
	if err != nil {
		return nil, err
	}
	return openDatabase(h, mode)
}

// tidy takes away the files that would stop badger from opening, or crash it where no
// one can recover. If one of them was needed, badger then fails cleanly. After a crash
// every block is checked, in case a bad one was the cause.
func (h *home) tidy(entries []fs.DirEntry, unclean bool) error {
	for _, e := range entries {
		path := filepath.Join(h.path, e.Name())
		var err error
		switch ext := filepath.Ext(path); {
		case ext == ".sst":
			if err = checkTable(path, unclean); err != nil && !errors.Is(classify(err), ErrUnread) {
				err = os.Rename(path, path+".bad")
			}
		case ext == ".mem":
			if info, failure := e.Info(); failure == nil && info.Size() == 0 {
				err = os.Remove(path)
			}
		case ext == ".vlog" || e.Name() == "DISCARD":
			err = os.Remove(path) // the value log is unused
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkTable(path string, everyBlock bool) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	data, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(data) }()
	return survive(func() error {
		t, err := table.OpenInMemoryTable(data, 0, &table.Options{ChkMode: checksumMode})
		if err == nil && everyBlock {
			err = t.VerifyChecksum()
		}
		return err
	})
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
	var log fs.FileInfo
	manifest := false
	for _, e := range entries {
		manifest = manifest || e.Name() == badger.ManifestFilename
		if filepath.Ext(e.Name()) == ".mem" && (log == nil || len(e.Name()) >= len(log.Name())) {
			log, _ = e.Info()
		}
	}
	if !manifest || log == nil || log.Size() != 2*memtableBytes {
		return errors.New("its log or manifest was deleted or cut short")
	}
	seen := map[uint64]fs.FileInfo{}
	for _, t := range live() {
		now, err := os.Stat(table.NewFilename(t.ID, h.path))
		was, known := h.tables[t.ID]
		if err == nil && now.Size() >= int64(t.OnDiskSize) && (!known || now.ModTime().Equal(was.ModTime())) {
			seen[t.ID] = now
			continue
		}
		// A compaction may have removed it just now.
		if slices.ContainsFunc(live(), func(o badger.TableInfo) bool { return o.ID == t.ID }) {
			return fmt.Errorf("%s was deleted or changed", table.IDToFilename(t.ID))
		}
	}
	h.tables = seen
	return nil
}

func (h *home) tableBytes() (total int64) {
	for _, t := range h.tables {
		total += t.Size()
	}
	return total
}

// needRoom fails unless badger can write this many bytes. It writes through
// mappings, so running out of space would be a fatal signal.
func needRoom(path string, bytes int64) error {
	var st unix.Statfs_t
	if err := unix.Statfs(path, &st); err != nil {
		return &fs.PathError{Op: "statfs", Path: path, Err: err}
	}
	free, need := st.Bavail*uint64(cmp.Or(st.Frsize, st.Bsize)), uint64(bytes)
	if st.Blocks > 0 && free < need {
		return fmt.Errorf("%w: %s free, %s needed", errNoRoom, humanize.IBytes(free), humanize.IBytes(need))
	}
	return nil
}
