package importer

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
)

// isPortable reports whether an extended attribute must be kept. The others belong to one kind of
// filesystem, or to the mount.
func isPortable(name string) bool {
	namespace, _, _ := strings.Cut(name, ".")
	return name == accessACL || name == defaultACL ||
		name != "security.selinux" && slices.Contains([]string{"user", "trusted", "security"}, namespace)
}

// sized calls get with a buffer of the size that it asks for.
func sized(get func([]byte) (int, error)) ([]byte, error) {
	size, err := get(nil)
	if err != nil || size == 0 {
		return nil, err
	}
	value := make([]byte, size)
	size, err = get(value)
	return value[:max(size, 0)], err
}

func getXattr(path, name string) ([]byte, error) {
	return sized(func(p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
}

func readXattrs(path string) (map[string][]byte, error) {
	list, err := sized(func(p []byte) (int, error) { return unix.Llistxattr(path, p) })
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	}
	values := map[string][]byte{}
	for name := range strings.SplitSeq(string(list), "\x00") {
		if err == nil && name != "" {
			values[name], err = getXattr(path, name)
		}
	}
	return values, failed("read its extended attributes", err)
}

// copyAttributes sets the owner first, since that clears setuid bits and file capabilities. An
// ACL and the mode may take away the right to set other attributes, so they come after those.
func (r *run) copyAttributes(from, to string, st *unix.Stat_t) error {
	if err := unix.Lchown(to, int(st.Uid), int(st.Gid)); errors.Is(err, unix.EPERM) && os.Geteuid() != 0 {
		return errors.New("only root can keep its owner and group")
	} else if err != nil {
		return failed("keep its owner", writing(err))
	}
	values, err := readXattrs(from)
	if err != nil {
		return err
	}
	delete(values, noteAttribute)
	names := slices.Collect(maps.Keys(values))
	if i := slices.Index(names, accessACL); i >= 0 {
		names = append(slices.Delete(names, i, i+1), accessACL)
	}
	for _, name := range names {
		switch err := unix.Lsetxattr(to, name, values[name], 0); {
		case err != nil && isPortable(name):
			return failed("keep the attribute "+name, err)
		case err != nil && !r.warned[name]:
			r.warned[name] = true
			r.Warn(fmt.Sprintf("the volume does not take the attribute %s (%v), so files are imported without it", name, err))
		}
	}
	if typeOf(st) != unix.S_IFLNK {
		if err := unix.Chmod(to, st.Mode&^unix.S_IFMT); err != nil {
			return failed("keep its mode", writing(err))
		}
	}
	return failed("keep its times", writing(unix.UtimesNanoAt(unix.AT_FDCWD, to, []unix.Timespec{st.Atim, st.Mtim}, unix.AT_SYMLINK_NOFOLLOW)))
}

func sameRights(a, b *unix.Stat_t) bool {
	return a.Uid == b.Uid && a.Gid == b.Gid && (a.Mode == b.Mode || typeOf(a) == unix.S_IFLNK && typeOf(b) == unix.S_IFLNK)
}

// looksAlike reports whether one file may be the copy of another.
func looksAlike(a, b *unix.Stat_t) bool {
	return sameRights(a, b) && a.Mtim == b.Mtim && a.Rdev == b.Rdev && (a.Size == b.Size || typeOf(a) != unix.S_IFREG)
}

func sameXattrs(a, b string) (bool, error) {
	var values [2]map[string][]byte
	for i, path := range []string{a, b} {
		var err error
		if values[i], err = readXattrs(path); err != nil {
			return false, err
		}
		maps.DeleteFunc(values[i], func(name string, _ []byte) bool { return !isPortable(name) || name == noteAttribute })
	}
	return maps.EqualFunc(values[0], values[1], bytes.Equal), nil
}

// alikeDirectories reports whether nothing but a time is lost in merging one into the other.
func alikeDirectories(a, b string, statA, statB *unix.Stat_t) bool {
	same, _ := sameXattrs(a, b) // what cannot be read may differ
	return same && sameRights(statA, statB)
}
