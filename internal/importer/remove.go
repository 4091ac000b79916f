package importer

import (
	"errors"
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// probeName is that of an empty file which is in a directory of the volume for a moment.
const probeName = stagingName + "-probe"

var (
	errCopyGone = errors.New("its copy was changed or removed during the import")
	errAppeared = errors.New("it appeared during the import; run that again")
)

// remove unlinks the source under each name that its copy has.
func (r *run) remove(j *job) error {
	for i, l := range j.links {
		err := r.checkCopy(j, l)
		if err == nil {
			err = j.unlink(l, i > 0)
		}
		if err != nil {
			j.links = j.links[i:]
			return err
		}
	}
	return nil
}

// checkCopy fails unless the volume still has the copy under a name, and will once the source has gone.
func (r *run) checkCopy(j *job, l link) error {
	_, st, err := r.target.look(l.dir, l.name)
	switch {
	case errors.Is(err, unix.ENOENT), err == nil && (identityOf(&st) != j.copy || !looksAlike(&j.was, &st)):
		return errCopyGone
	case err != nil:
		return failed("look in the volume", err)
	case j.present:
		return r.checkApart(link{source: l.source, dir: l.dir})
	}
	return nil
}

// checkApart fails if a source's directory is the volume's own, seen through a network mount or
// the like. Its files would pass for having been copied, and nothing that stat gives tells the two
// apart. So it makes a file on one side, and looks for that on the other.
func (r *run) checkApart(in link) error {
	if r.probed == in {
		return nil
	}
	seen, err := shows(r.target, in.source.cursor, in.dir)
	if errors.Is(err, unix.EACCES) {
		// The copy of a directory may be closed to its owner, and the source cannot be.
		seen, err = shows(in.source.cursor, r.target, in.dir)
	}
	switch {
	case err != nil:
		return failed("write to the directory of its copy", writing(err))
	case seen:
		return errOwnFile
	}
	r.probed = in
	return nil
}

// shows reports whether a file that is made in one tree's directory appears in the other's.
func shows(one, other *cursor, d *directory) (bool, error) {
	dir, before, err := one.look(d, ".")
	if err != nil {
		return false, err
	}
	probe := filepath.Join(dir, probeName)
	// A run that was killed may have left it.
	if err := unix.Mknod(probe, unix.S_IFREG|0o600, 0); err != nil && !errors.Is(err, unix.EEXIST) {
		return false, err
	}
	_, _, err = other.look(d, probeName)
	var st unix.Stat_t
	if unix.Lstat(probe, &st) == nil && st.Size == 0 {
		_ = unix.Unlink(probe)                                              // it does no harm
		_ = unix.UtimesNano(dir, []unix.Timespec{before.Atim, before.Mtim}) // only its owner may
	}
	if errors.Is(err, unix.ENOENT) {
		return false, nil
	}
	return err == nil, err
}

func (j *job) unlink(l link, hasLostAName bool) error {
	path, st, err := l.look()
	if hasLostAName {
		// That has changed this time, and none of the others that are compared.
		j.was.Ctim = st.Ctim
	}
	if err == nil {
		var release func()
		if release, err = holdUnchanged(path, &j.was); err == nil {
			err = failed("remove it", unix.Unlink(path))
		}
		release()
	}
	if err != nil {
		return fmt.Errorf("%w; the volume has it as it was when it was copied", err)
	}
	return nil
}

// removeDirectory removes one that a move has emptied, after those below it. Of any other, it
// reports what the scan did not see, since a person may wipe a drive of which nothing is listed.
func (r *run) removeDirectory(from *source, d *directory) error {
	if d.parent != nil {
		if path, err := from.reach(d.parent, d.name); err == nil && unix.Rmdir(path) == nil {
			return nil
		}
	}
	dir := from.describe(d, "")
	if r.known[dir] {
		return nil
	}
	r.known[dir] = true
	names, err := from.list(d, r.MostNames)
	if err != nil && !errors.Is(err, unix.ENOENT) {
		return r.blame(dir, failed("list it", err))
	}
	for _, name := range names {
		if path := from.describe(d, name); !r.known[path] {
			r.Problem(path, errAppeared)
		}
	}
	return nil
}
