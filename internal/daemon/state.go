package daemon

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
)

const (
	systemStateHome = "/var/lib"
	// maxCopies bounds the copies of one volume that can be mounted at once.
	maxCopies = 16
	// A killed daemon's descriptors close one by one, so this lock can
	// outlive those on its disks by a moment.
	stateLockPatience = 2 * time.Second
)

// stateDir holds a volume's index, log and events. Nothing in it is needed to
// mount, and it may be deleted at any time.
type stateDir struct {
	path string
	lock *os.File
}

func (s *stateDir) logPath() string    { return filepath.Join(s.path, "msrfs.log") }
func (s *stateDir) crashPath() string  { return filepath.Join(s.path, "crash.log") }
func (s *stateDir) eventsPath() string { return filepath.Join(s.path, "events.jsonl") }

// defaultStateDir is where a volume's state goes without --state.
func defaultStateDir(id disk.VolumeID) (string, error) {
	home := os.Getenv("XDG_STATE_HOME")
	// sudo may pass on the user's setting, and root's files do not belong there.
	if root := os.Geteuid() == 0; root && (!filepath.IsAbs(home) || os.Getenv("SUDO_UID") != "" && ownedByAnother(home)) {
		home = systemStateHome
	} else if !filepath.IsAbs(home) {
		user, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("finding the state directory: %w; name one with --state", err)
		}
		home = filepath.Join(user, ".local", "state")
	}
	return filepath.Join(home, "msrfs", id.String()), nil
}

func ownedByAnother(path string) bool {
	var stat unix.Stat_t
	return unix.Stat(path, &stat) == nil && int(stat.Uid) != os.Geteuid()
}

// claimStateDir makes and locks the chosen directory, or else the default one.
// It must lie outside each of the directories in apart.
func claimStateDir(chosen string, id disk.VolumeID, apart []string) (*stateDir, error) {
	path := chosen
	if path == "" {
		var err error
		if path, err = defaultStateDir(id); err != nil {
			return nil, err
		}
	}
	for _, dir := range apart {
		if Inside(path, dir) {
			return nil, fmt.Errorf("the state directory %s is inside %s; give --state a directory outside the disks and the mount point", path, dir)
		}
	}
	state, err := lockStateDir(path)
	for deadline := time.Now().Add(stateLockPatience); errors.Is(err, unix.EWOULDBLOCK) && time.Now().Before(deadline); {
		time.Sleep(lockRetry)
		state, err = lockStateDir(path)
	}
	// The disks are locked already, so the default can be held only for a copy of them.
	for n := 2; chosen == "" && n <= maxCopies && errors.Is(err, unix.EWOULDBLOCK); n++ {
		state, err = lockStateDir(path + "-" + strconv.Itoa(n))
	}
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("the state directory %s is in use by another mount; give each its own with --state", path)
	}
	if err != nil {
		return nil, fmt.Errorf("the state directory cannot be used: %w; name another with --state", err)
	}
	return state, nil
}

func lockStateDir(path string) (*stateDir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := tryLock(dir); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return &stateDir{path: path, lock: dir}, nil
}

// unlock does nothing for a directory that was never claimed.
func (s *stateDir) unlock() {
	if s != nil {
		_ = s.lock.Close()
	}
}
