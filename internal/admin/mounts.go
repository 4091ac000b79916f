package admin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	maxSymlinks   = 40
	maxSourceName = 32
	// A dead mount answers at once, so one that is silent this long has a daemon.
	probeTimeout = 10 * time.Second
)

// ErrNotMounted means that no volume is mounted at a path.
var ErrNotMounted = errors.New("no msrfs volume is mounted there")

// Mount is one msrfs entry of the kernel's mount table.
type Mount struct {
	Point string
	// Source is the volume's name, "@", and the name of the control socket.
	Source string
	Owner  uint32
}

var unsafeInSource = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// NewSource makes the mount table's source field for a new mount. The control
// socket is named after it, so that a client finds the socket without touching
// the mount or any file. Its random part keeps other users from taking the name
// first, and tells the mount from the one before it.
func NewSource(name string, id disk.VolumeID) string {
	name = strings.TrimLeft(unsafeInSource.ReplaceAllString(name, "_"), "-")
	if name == "" {
		name = "msrfs"
	}
	return name[:min(len(name), maxSourceName)] + volumeTag(id) + strings.ToLower(rand.Text()[:8])
}

func volumeTag(id disk.VolumeID) string { return "@" + id.String()[:8] + "." }

// socketName is an abstract address: it has no path to outgrow or be deleted.
func socketName(source string) string {
	_, token, _ := strings.Cut(source, "@")
	return "@msrfs/" + token
}

// Mounts lists the mounted volumes. A mount comes before those that it covers.
func Mounts() ([]Mount, error) {
	table, err := mountinfo.GetMounts(mountinfo.FSTypeFilter(report.FilesystemType, report.BlockType))
	if err != nil {
		return nil, fmt.Errorf("reading the mount table: %w", err)
	}
	mounts := make([]Mount, 0, len(table))
	for _, entry := range slices.Backward(table) {
		m := Mount{Point: entry.Mountpoint, Source: entry.Source}
		for option := range strings.SplitSeq(entry.VFSOptions, ",") {
			if value, ok := strings.CutPrefix(option, "user_id="); ok {
				if uid, err := strconv.ParseUint(value, 10, 32); err == nil {
					m.Owner = uint32(uid)
				}
			}
		}
		mounts = append(mounts, m)
	}
	return mounts, nil
}

// MountsOf lists the mounts of a volume and of its copies.
func MountsOf(id disk.VolumeID) ([]Mount, error) {
	mounts, err := Mounts()
	return slices.DeleteFunc(mounts, func(m Mount) bool { return !strings.Contains(m.Source, volumeTag(id)) }), err
}

// Find returns the mount at an absolute path. It follows symbolic links, and
// never touches the mount itself, which may be hung or dead.
func Find(path string) (Mount, error) {
	mounts, err := Mounts()
	if err != nil {
		return Mount{}, err
	}
	at := filepath.Clean(path)
	for range maxSymlinks {
		if parent, err := filepath.EvalSymlinks(filepath.Dir(at)); err == nil {
			at = filepath.Join(parent, filepath.Base(at))
		}
		if i := slices.IndexFunc(mounts, func(m Mount) bool { return m.Point == at }); i >= 0 {
			return mounts[i], nil
		}
		target, err := os.Readlink(at)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(at), target)
		}
		at = filepath.Clean(target)
	}
	return Mount{}, fmt.Errorf("%s: %w", path, ErrNotMounted)
}

// Dead reports whether the mount has outlived its daemon.
func (m Mount) Dead() bool {
	answer := make(chan error, 1)
	go func() {
		// The kernel caches attributes, but never the answer to statfs.
		var stat unix.Statfs_t
		answer <- unix.Statfs(m.Point, &stat)
	}()
	select {
	case err := <-answer:
		return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
	case <-time.After(probeTimeout):
		return false
	}
}
