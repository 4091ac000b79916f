package disk

import (
	"errors"
	"io/fs"
	"syscall"
)

// IsFull reports whether a disk lacked space or ran into a quota. It is not broken.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// IsDenied reports whether a disk refused this user. What it holds may well be sound.
func IsDenied(err error) bool { return errors.Is(err, fs.ErrPermission) }
