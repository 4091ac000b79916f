package index

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/gate"
)

const (
	// roomBytes covers a value file that is being collected, and the logs and tables of
	// the memtables that can be in flight.
	roomBytes = valueFileBytes + 4*memtableBytes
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
	seen files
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
