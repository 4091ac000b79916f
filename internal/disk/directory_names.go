package disk

import (
	"cmp"
	"slices"

	"golang.org/x/sys/unix"
)

func (d *directory) Mkdir(name string) error {
	return d.call("make", name, func() error {
		return inParent(d.root, name, func(parent int, base string) error {
			if err := unix.Mkdirat(parent, base, directoryMode); !isErrno(err, unix.EEXIST) {
				return err
			}
			if err := unix.Faccessat(parent, base, unix.W_OK|unix.X_OK, unix.AT_EACCESS); IsDenied(err) {
				return err
			}
			return nil
		})
	})
}

func (d *directory) List(dir string) ([]Entry, error) { return d.ListSteadily(dir, func() {}) }

func (d *directory) ListSteadily(dir string, advance func()) (entries []Entry, err error) {
	err = d.call("list", dir, func() error {
		d.files.refreshDirectory(dir)
		fd, err := openBeneath(d.root, dir, unix.O_RDONLY|unix.O_DIRECTORY)
		if err != nil {
			return err
		}
		defer closeDescriptor(fd)
		var statErr error
		err = eachName(fd, func(name string) bool {
			var st unix.Stat_t
			statErr = uninterrupted(func() error { return unix.Fstatat(fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) })
			if statErr == nil && st.Mode&unix.S_IFMT == unix.S_IFREG {
				entries = append(entries, Entry{Name: name, Size: st.Size, Denied: isDeniedFile(fd, name, &st)})
			}
			advance()
			statErr = except(statErr, unix.ENOENT)
			return statErr == nil
		})
		return cmp.Or(err, statErr)
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Name, b.Name) })
	return entries, nil
}

// isDeniedFile asks the kernel only about a file that is not plainly this user's to read.
func isDeniedFile(dir int, name string, st *unix.Stat_t) bool {
	if int(st.Uid) == unix.Geteuid() && st.Mode&unix.S_IRUSR != 0 {
		return false
	}
	return IsDenied(unix.Faccessat(dir, name, unix.R_OK, unix.AT_EACCESS))
}

func (d *directory) Create(name string) error {
	return d.call("create", name, func() error {
		d.files.refresh(name)
		fd, err := openBeneath(d.root, name, unix.O_WRONLY|unix.O_CREAT)
		if err == nil {
			if d.place.copiesOnWrite {
				writeInPlace(fd)
			}
			closeDescriptor(fd)
		}
		return err
	})
}

// writeInPlace turns copy-on-write off for an empty file, as `chattr +C` does. With it
// on, btrfs needs new space for every overwrite, and so can refuse a write to space that
// was reserved. It leaves a file that has content as it is.
func writeInPlace(fd int) {
	const noCopyOnWrite = 0x00800000 // FS_NOCOW_FL
	if flags, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS); err == nil && flags&noCopyOnWrite == 0 {
		_ = unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, int(flags|noCopyOnWrite)) // the file works either way
	}
}

func (d *directory) Rename(from, to string) error {
	return d.call("rename", from, func() error {
		return d.files.rename(from, to, func() error {
			return inParent(d.root, from, func(fromDir int, fromBase string) error {
				return inParent(d.root, to, func(toDir int, toBase string) error {
					return unix.Renameat(fromDir, fromBase, toDir, toBase)
				})
			})
		})
	})
}

func (d *directory) Remove(name string) error {
	return d.call("remove", name, func() error {
		return d.files.remove(name, func() error {
			return except(inParent(d.root, name, func(parent int, base string) error {
				err := unix.Unlinkat(parent, base, 0)
				if isErrno(err, unix.EISDIR) {
					return unix.Unlinkat(parent, base, unix.AT_REMOVEDIR)
				}
				return err
			}), unix.ENOENT)
		})
	})
}

func (d *directory) SyncDir(dir string) error {
	return d.call("sync", dir, func() error {
		fd, err := openBeneath(d.root, dir, unix.O_RDONLY|unix.O_DIRECTORY)
		if err != nil {
			return err
		}
		defer closeDescriptor(fd)
		if err := syncDirectory(fd); err != nil {
			return err
		}
		if !d.isAtPath() {
			return ErrGone
		}
		return nil
	})
}
