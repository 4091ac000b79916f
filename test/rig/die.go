package rig

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Die takes the medium from under a mounted drive, as a failed controller does. The
// filesystem learns of it only with its next request.
func (d *Drive) Die() {
	d.t.Helper()
	Check(d.t, os.Truncate(filepath.Join(filepath.Dir(d.Dir), "image"), 0))
	loop, err := os.Open(d.device)
	Check(d.t, err)
	Check(d.t, errors.Join(unix.IoctlSetInt(int(loop.Fd()), unix.LOOP_SET_CAPACITY, 0), loop.Close()))
}
