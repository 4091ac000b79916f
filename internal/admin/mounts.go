package admin

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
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
	// Source is the volume's name, "@", and the start of its id.
	Source string
	// Token tells a daemon from others of the same volume. With Source it names the control
	// socket, which a client thus finds without touching the mount or any file. It is random,
	// so that no other user can take that name first.
	Token uint32
	Owner uint32
}

var unsafeInSource = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// NewMount returns the Source and the Token for a new mount of a volume.
func NewMount(name string, id disk.VolumeID) Mount {
	name = cmp.Or(strings.TrimLeft(unsafeInSource.ReplaceAllString(name, "_"), "-"), "msrfs")
	return Mount{
		Source: name[:min(len(name), maxSourceName)] + volumeTag(id),
		Token:  report.LeastToken + rand.Uint32N(math.MaxUint32-report.LeastToken),
	}
}

func volumeTag(id disk.VolumeID) string { return "@" + id.String()[:8] }

// socketName is an abstract address: it has no path to outgrow or be deleted.
func (m Mount) socketName() string {
	_, name, _ := strings.Cut(m.Source, "@")
	// The daemon of an earlier release has no token, and a random end to its source.
	if m.Token != 0 {
		name += "." + strconv.FormatUint(uint64(m.Token), 10)
	}
	return "@msrfs/" + name
}

// SameDaemon reports whether one daemon serves both mounts, as it does a bind mount.
func (m Mount) SameDaemon(other Mount) bool { return m.socketName() == other.socketName() }

// Mounts lists the mounted volumes. A mount comes before those that it covers.
func Mounts() ([]Mount, error) {
	table, err := mountinfo.GetMounts(mountinfo.FSTypeFilter(report.FilesystemType, report.BlockType))
	if err != nil {
		return nil, fmt.Errorf("reading the mount table: %w", err)
	}
	mounts := make([]Mount, 0, len(table))
	for _, entry := range slices.Backward(table) {
		mounts = append(mounts, Mount{
			Point: entry.Mountpoint, Source: entry.Source,
			Token: numberIn(entry.VFSOptions, report.TokenOption), Owner: numberIn(entry.VFSOptions, "user_id"),
		})
	}
	return mounts, nil
}

// numberIn returns the value of a mount option, or zero.
func numberIn(options, name string) uint32 {
	for option := range strings.SplitSeq(options, ",") {
		if value, ok := strings.CutPrefix(option, name+"="); ok {
			number, _ := strconv.ParseUint(value, 10, 32) // the kernel wrote it
			return uint32(number)
		}
	}
	return 0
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
