package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"syscall"

	"golang.org/x/sys/unix"
)

// IsFull reports whether a disk lacked space or ran into a quota. It is not broken.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// IsDenied reports whether a disk refused this user. What it holds may well be sound.
func IsDenied(err error) bool { return errors.Is(err, fs.ErrPermission) }

// withOwner adds to a refusal who owns the file, or the directory that hides it, if
// that is another user.
func withOwner(dir int, name string, err error) error {
	if !IsDenied(err) {
		return err
	}
	for ; ; name = path.Dir(name) {
		var st unix.Stat_t
		if unix.Fstatat(dir, name, &st, 0) == nil {
			if int(st.Uid) == os.Geteuid() {
				return err
			}
			return fmt.Errorf("%w (it is owned by user %d, and msrfs runs as user %d)", err, st.Uid, os.Geteuid())
		}
		if name == path.Dir(name) {
			return err
		}
	}
}
