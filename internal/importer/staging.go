package importer

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"

	"golang.org/x/sys/unix"
)

const stagingName = ".msrfs-import"

// stagedName matches the names that an import makes in the staging directory.
var stagedName = regexp.MustCompile(`^copy-[0-9]+$|^run-[A-Z2-7]+$`)

// staging is the directory in the volume's root where copies are made. Whatever is in it still has
// its source, or has its own name too. A lock on it keeps a second import away.
type staging struct {
	path string
	dir  *os.File
	// token names a file that only this run has made, by which it knows another view of the volume.
	token string
	made  int
	// resumed says that an earlier run did not end in order.
	resumed bool
}

func openStaging(mountPoint string) (_ *staging, err error) {
	s := &staging{path: filepath.Join(mountPoint, stagingName), token: "run-" + rand.Text()}
	if err := unix.Mkdir(s.path, 0o700); errors.Is(err, unix.ENOSPC) {
		return nil, errFull
	} else if s.resumed = errors.Is(err, unix.EEXIST); err != nil && !s.resumed {
		return nil, fmt.Errorf("cannot make %s: %w", s.path, err)
	}
	if s.dir, err = openFile(s.path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW); err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", s.path, err)
	}
	if err := s.claim(); err != nil {
		_ = s.dir.Close()
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	return s, nil
}

func (s *staging) claim() error {
	fd := int(s.dir.Fd())
	var st unix.Stat_t
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return errors.New("another import into this volume is running; wait for it to end")
	} else if err := errors.Join(err, unix.Fstat(fd, &st)); err != nil {
		return err
	}
	if int(st.Uid) != os.Geteuid() {
		return errors.New("it belongs to another user; remove it, which loses no file of an import")
	}
	// Copies must not inherit an ACL or a group from it.
	if err := errors.Join(unix.Fremovexattr(fd, defaultACL), unix.Fchmod(fd, 0o700), s.empty()); err != nil {
		return err
	}
	return unix.Mknodat(fd, s.token, unix.S_IFREG|0o600, 0)
}

// next returns the path for a new copy.
func (s *staging) next() string {
	s.made++
	return within(int(s.dir.Fd()), "copy-"+strconv.Itoa(s.made))
}

// sync makes every change to the volume durable. Unlike a request to the daemon, it fails if the
// changes were made in a mount that has died since.
func (s *staging) sync() error { return failed("sync the volume", bare(s.dir.Sync())) }

// isSeenIn reports whether a directory shows the root of the volume.
func (s *staging) isSeenIn(dir string) bool {
	var st unix.Stat_t
	return s != nil && unix.Lstat(dir+"/"+stagingName+"/"+s.token, &st) == nil
}

func (s *staging) empty() error {
	names, err := namesIn(within(int(s.dir.Fd()), "."), 0)
	for _, name := range names {
		if err == nil && stagedName.MatchString(name) {
			err = bare(os.Remove(within(int(s.dir.Fd()), name)))
		}
	}
	return err
}

// close leaves to the next run whatever it cannot remove.
func (s *staging) close() {
	if s != nil {
		if s.empty() == nil && unix.Rmdir(s.path) == nil {
			_ = s.sync()
		}
		_ = s.dir.Close()
	}
}
