package importer

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/segment"
)

// source is a directory whose contents are imported.
type source struct {
	*cursor
	path string
	identity
	// filesystem is named as in capacity.Disk.
	filesystem string
}

// describe gives the path of a name as the person knows it.
func (s *source) describe(d *directory, name string) string {
	return filepath.Join(s.path, d.path(name))
}

// open takes hold of the volume and the sources, and refuses those that cannot be imported.
func (r *run) open() (err error) {
	var root unix.Stat_t
	if err := unix.Stat(r.MountPoint, &root); err != nil {
		return fmt.Errorf("%s: %w", r.MountPoint, err)
	}
	r.volumeDevice = root.Dev
	if first, _, _ := strings.Cut(r.To, "/"); first == stagingName {
		return fmt.Errorf("%s is where the import keeps unfinished copies; give --to another path", stagingName)
	}
	if !r.DryRun {
		if r.staging, err = openStaging(r.MountPoint); err != nil {
			return err
		}
	}
	for _, path := range r.Sources {
		if err := r.openSource(path); err != nil {
			return fmt.Errorf("%s cannot be imported: %w", path, err)
		}
	}
	if r.target, err = openCursor(r.MountPoint); err == nil {
		r.second, err = openCursor(r.MountPoint)
	}
	return err
}

func (r *run) openSource(path string) (err error) {
	s := &source{path: path}
	if s.cursor, err = openCursor(path); err != nil {
		return err
	}
	r.sources = append(r.sources, s)
	var st unix.Stat_t
	var fs unix.Statfs_t
	if err := errors.Join(unix.Fstat(s.root, &st), unix.Fstatfs(s.root, &fs)); err != nil {
		return err
	}
	s.identity = identityOf(&st)
	switch i := slices.IndexFunc(r.sources, func(other *source) bool { return other.identity == s.identity }); {
	case r.sources[i] != s:
		return fmt.Errorf("it is the same directory as %s; name it once", r.sources[i].path)
	case s.device == r.volumeDevice:
		return errors.New("it is in the volume already")
	case r.Move && fs.Flags&unix.ST_RDONLY != 0:
		return errors.New("it is on a read-only filesystem, so nothing can be moved from it; leave out --move")
	case r.Move && isPool(s.device):
		return errors.New("it is in a mergerfs pool, where removing a file also removes those that it hides; name the directories of the drives instead")
	}
	if s.filesystem, err = disk.FilesystemOf(path); err != nil {
		return err
	}
	dir, err := filepath.EvalSymlinks(path)
	for ; err == nil && dir != "/"; dir = filepath.Dir(dir) {
		if belongsToAVolume(dir) {
			return fmt.Errorf("%s is a disk or the state directory of a volume", dir)
		}
		if r.staging.isSeenIn(dir) {
			return errShowsVolume
		}
	}
	return err
}

// errShowsVolume refuses a source from which removing a file could remove its copy.
var errShowsVolume = errors.New("it shows the volume's own files, as a mergerfs pool or a network mount may; name the directories of the drives instead")

// belongsToAVolume reports whether a directory is a disk or a state directory. It goes by the names
// in it, and so knows one that is offline, is another volume's, or is seen through mergerfs.
func belongsToAVolume(dir string) bool {
	has := func(name string) bool {
		var st unix.Stat_t
		return unix.Lstat(dir+"/"+name, &st) == nil
	}
	return has(segment.Dir) && has(journal.Dir) && slices.ContainsFunc(disk.LabelFiles[:], has) || has("msrfs.log") && has("index")
}

// identitiesOf identifies the paths that are there. For a symbolic link it gives both ends.
func identitiesOf(paths ...string) (all []identity) {
	for _, path := range paths {
		for _, stat := range []func(string, *unix.Stat_t) error{unix.Lstat, unix.Stat} {
			var st unix.Stat_t
			if stat(path, &st) == nil {
				all = append(all, identityOf(&st))
			}
		}
	}
	return all
}

// isPool reports whether a device is a mergerfs mount. That shows one of the files that its drives
// have under a name, and removes them all.
func isPool(device uint64) bool {
	pools, _ := mountinfo.GetMounts(mountinfo.FSTypeFilter("fuse.mergerfs")) // the volume was found in this table
	return slices.ContainsFunc(pools, func(m *mountinfo.Info) bool { return unix.Mkdev(uint32(m.Major), uint32(m.Minor)) == device })
}

// commitRemovals has the source's filesystem give back the space of removed files. Some do so
// only at their next commit.
func (s *source) commitRemovals() {
	if dir, err := openFile(within(s.root, "."), unix.O_RDONLY); err == nil {
		_ = unix.Syncfs(int(dir.Fd())) // a removal that is undone by a crash is made again
		_ = dir.Close()
	}
}
