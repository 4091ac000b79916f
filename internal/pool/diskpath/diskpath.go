// Package diskpath compares the paths and URLs of disks with each other, and with the
// mount points of this machine.
package diskpath

import (
	"fmt"
	"path"
	"path/filepath"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
)

// Within reports whether a clean path is outer or lies below it, by their text alone.
func Within(inner, outer string) bool {
	return inner == outer || strings.HasPrefix(inner, strings.TrimSuffix(outer, "/")+"/")
}

// Resolve follows the symbolic links in as much of a local path as exists.
func Resolve(p string) string {
	if disk.IsRemote(p) {
		return strings.TrimRight(p, "/")
	}
	return disk.Resolve(p)
}

// Same reports whether two paths lead to one place.
func Same(a, b string) bool { return a == b || Resolve(a) == Resolve(b) }

// Parent returns the directory that holds a path or URL.
func Parent(p string) string {
	if scheme, rest, remote := strings.Cut(p, "://"); remote {
		return scheme + "://" + path.Dir(rest)
	}
	return filepath.Dir(p)
}

// Check refuses disks that overlap each other, those in use, or the mount point.
func Check(paths, inUse []string, mountPoint string) error {
	all := append(append([]string{}, inUse...), paths...)
	resolved := make([]string, len(all))
	for i, p := range all {
		// This comes first since the daemon must not touch its own mount.
		if mountPoint != "" && Within(p, mountPoint) {
			return InsideMount(p, mountPoint)
		}
		resolved[i] = Resolve(p)
		if mountPoint != "" && Within(resolved[i], mountPoint) {
			return InsideMount(p, mountPoint)
		}
		if mountPoint != "" && Within(mountPoint, resolved[i]) {
			return fmt.Errorf("the mount point %s is inside the disk %s; mount the volume elsewhere", mountPoint, p)
		}
		for j := range i {
			switch {
			case i < len(inUse):
			case resolved[i] == resolved[j] && j < len(inUse):
				return fmt.Errorf("%s is already a disk of this volume", p)
			case resolved[i] == resolved[j]:
				return fmt.Errorf("%s and %s are the same directory, named twice; name each disk once", all[j], p)
			case Within(resolved[i], resolved[j]):
				return nested(p, all[j])
			case Within(resolved[j], resolved[i]):
				return nested(all[j], p)
			}
		}
	}
	return nil
}

// InsideMount refuses a disk that lies within the volume's own mount point.
func InsideMount(p, mountPoint string) error {
	return fmt.Errorf("the disk %s is inside the mount point %s; a volume cannot be stored in itself", p, mountPoint)
}

func nested(inner, outer string) error {
	return fmt.Errorf("the disk %s is inside the disk %s; give each a directory of its own", inner, outer)
}

// Host is the part of a URL that names a machine, and is empty for a local path.
func Host(path string) string {
	if !disk.IsRemote(path) {
		return ""
	}
	_, rest, _ := strings.Cut(path, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}
