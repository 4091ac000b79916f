package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/msrfs/msrfs/fs"
	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/volume"
)

const (
	// lockPatience outlasts a last commit that has to wait out a hung disk.
	lockPatience = 30 * time.Second
	lockRetry    = 100 * time.Millisecond
	// lockNotice is how long a wait may go unexplained.
	lockNotice    = 2 * time.Second
	statusTimeout = 20 * time.Second
)

var errInterrupted = errors.New("interrupted; nothing is mounted")

// MountedError means that the disks asked for are being served.
type MountedError struct {
	Point string
}

func (e *MountedError) Error() string {
	return fmt.Sprintf("these disks are in use: the volume is already mounted at %s. Use it there, or first run: %s",
		e.Point, render.Command("msrfs", "unmount", e.Point))
}

// OpenVolume is volume.Open, but waits for a daemon that has lost its mount to
// umount and is still making its last commit.
func OpenVolume(ctx context.Context, options volume.Options, stderr io.Writer) (*volume.Volume, error) {
	start, noticed := time.Now(), false
	for first := true; ; first = false {
		v, err := volume.Open(options)
		if !errors.Is(err, disk.ErrLocked) {
			return v, explainRefusal(err, options.MountPoint)
		}
		if first {
			if mount, ok := Serving(ctx, options.Open, options.Disks); ok {
				return nil, &MountedError{Point: mount.Point}
			}
		}
		if time.Since(start) > lockPatience {
			return nil, fmt.Errorf("%w; it may be mounted in a container or on another machine, or kept open after umount -l. 'pgrep -a msrfs' lists the daemons here", err)
		}
		if time.Since(start) > lockNotice && !noticed {
			noticed = true
			fmt.Fprintln(stderr, "msrfs: waiting for another msrfs process to release the disks")
		}
		select {
		case <-ctx.Done():
			return nil, errInterrupted
		case <-time.After(lockRetry):
		}
	}
}

// Serving finds the mount that has one of these disks. A copy of a volume has
// the id of the original, so the paths must match too.
func Serving(ctx context.Context, open disk.Opener, disks []string) (admin.Mount, bool) {
	id, err := volume.Identify(open, disks)
	if err != nil {
		return admin.Mount{}, false
	}
	mounts, _ := admin.MountsOf(id) // without a mount table, none is known
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	for _, mount := range mounts {
		view, err := mount.Status(ctx)
		if err != nil {
			continue
		}
		if slices.ContainsFunc(disks, func(path string) bool { _, ok := DiskAt(view.Disks, path); return ok }) {
			return mount, true
		}
	}
	return admin.Mount{}, false
}

// prepareMountPoint clears away dead mounts, and refuses a mount point that is
// a mistake, before any disk is opened for writing.
func prepareMountPoint(path string, open disk.Opener) error {
	for {
		mount, err := admin.Find(path)
		if errors.Is(err, admin.ErrNotMounted) {
			break
		}
		if err != nil {
			return err
		}
		if !mount.Dead() {
			return fmt.Errorf("%s is in use: a volume is already mounted there. Choose another mount point, or first run: %s",
				path, render.Command("msrfs", "unmount", path))
		}
		if err := fs.Unmount(mount.Point, true); err != nil {
			return fmt.Errorf("clearing the dead mount at %s: %w", path, err)
		}
	}
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return fmt.Errorf("the mount point %s does not exist; create it with: %s", path, render.Command("mkdir", "-p", path))
	case err != nil:
		return fmt.Errorf("the mount point cannot be used: %w", err)
	case !info.IsDir():
		return fmt.Errorf("the mount point %s is not a directory; name a directory last, after the disks", path)
	}
	if _, err := volume.Identify(open, []string{path}); err == nil {
		return fmt.Errorf("%s is a disk of a volume, and cannot be the mount point; name the mount point last, after the disks", path)
	}
	return nil
}
