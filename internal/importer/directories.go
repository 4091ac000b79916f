package importer

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// Moving a file changes the time of its directory on both sides, and a directory that its owner
// may not write to takes no files. So a directory is made with a note of its true times and mode,
// which are set when the import ends. The note outlasts a crash. A directory that has none is
// not the import's, and is left as it is.

const (
	noteAttribute = "user.msrfs.import"
	noteFormat    = "%o %d %d %d %d"
)

type note struct {
	mode               uint32
	accessed, modified unix.Timespec
}

func (n note) String() string {
	return fmt.Sprintf(noteFormat, n.mode, n.accessed.Sec, n.accessed.Nsec, n.modified.Sec, n.modified.Nsec)
}

func readNote(path string) (n note, err error) {
	text, err := getXattr(path, noteAttribute)
	if err == nil {
		_, err = fmt.Sscanf(string(text), noteFormat, &n.mode, &n.accessed.Sec, &n.accessed.Nsec, &n.modified.Sec, &n.modified.Nsec)
	}
	return n, err
}

func isUnfinished(path string) bool {
	_, err := readNote(path)
	return err == nil
}

// enterDestination moves the cursors from the volume's root to Options.To, if that exists.
func (r *run) enterDestination() (exists bool, err error) {
	path := filepath.Join(r.MountPoint, r.To)
	// What is missing of the path will be made below its last part that exists.
	var st unix.Stat_t
	there := path
	for err = unix.Stat(there, &st); errors.Is(err, unix.ENOENT) && there != r.MountPoint; err = unix.Stat(there, &st) {
		there = filepath.Dir(there)
	}
	switch {
	case err != nil:
		return false, fmt.Errorf("%s: %w", path, err)
	case st.Dev != r.volumeDevice:
		return false, fmt.Errorf("%s leads out of the volume; give --to a directory in it", path)
	case there != path:
		return false, nil
	}
	for _, c := range []**cursor{&r.target, &r.second} {
		(*c).close()
		if *c, err = openCursor(path); err != nil {
			return false, fmt.Errorf("%s: %w", path, err)
		}
	}
	return true, nil
}

// makeDirectories makes them all before any file is moved.
func (r *run) makeDirectories(all []*directory) error {
	if top, path := all[0], filepath.Join(r.MountPoint, r.To); !top.exists {
		err := os.MkdirAll(filepath.Dir(path), 0o755)
		if err == nil {
			err = r.makeDirectory(top, path)
		}
		if err != nil {
			return fmt.Errorf("cannot make %s: %w", path, err)
		}
		if top.exists, err = r.enterDestination(); err != nil || !top.exists {
			return errors.Join(fmt.Errorf("%s has gone", path), err)
		}
	}
	for _, d := range all[1:] {
		if d.exists || !d.parent.exists {
			continue
		}
		path, err := r.target.reach(d.parent, d.name)
		if err == nil {
			err = r.makeDirectory(d, path)
		}
		if d.exists = err == nil; err != nil || r.ctx.Err() != nil {
			if err := r.blame(d.sources[0].describe(d, ""), failed("import it, or anything in it", err)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) makeDirectory(d *directory, path string) error {
	from, st, err := d.sources[0].look(d, ".")
	if err != nil {
		return err
	}
	staged, n := r.staging.next(), note{st.Mode &^ unix.S_IFMT, d.accessed, d.modified}
	if err := unix.Mkdir(staged, 0o700); err != nil {
		return writing(err)
	}
	if err := unix.Lsetxattr(staged, noteAttribute, []byte(n.String()), 0); err != nil {
		return writing(err)
	}
	st.Mode |= unix.S_IRWXU
	if err := r.copyAttributes(from, staged, &st); err != nil {
		return err
	}
	return writing(unix.Renameat2(unix.AT_FDCWD, staged, unix.AT_FDCWD, path, unix.RENAME_NOREPLACE))
}

// finishDirectories sets their times and modes, and removes those that a move has emptied.
func (r *run) finishDirectories(all []*directory) error {
	var finished []*directory
	for _, d := range slices.Backward(all) {
		if d.exists {
			err := r.finishDirectory(d)
			if err == nil {
				finished = append(finished, d)
				continue
			}
			if err := r.blame(d.sources[0].describe(d, ""), failed("keep its times and mode", err)); err != nil {
				return err
			}
		}
		// It has been reported, under its first source.
		for _, from := range d.sources {
			r.known[from.describe(d, "")] = true
		}
	}
	if err := r.staging.sync(); err != nil || !r.Move {
		return err
	}
	for _, d := range finished {
		for _, from := range d.sources {
			if err := r.removeDirectory(from, d); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) finishDirectory(d *directory) error {
	path, st, err := r.target.look(d, ".")
	if err != nil {
		return err
	}
	n, err := readNote(path)
	if errors.Is(err, unix.ENODATA) {
		return nil
	}
	if err == nil {
		err = unix.UtimesNano(path, []unix.Timespec{n.accessed, n.modified})
	}
	// The note goes last, but only root may remove it from a directory that is not writable.
	setMode := func() error {
		if st.Mode&^unix.S_IFMT == n.mode {
			return nil
		}
		return unix.Chmod(path, n.mode)
	}
	if err == nil && os.Geteuid() == 0 {
		err = setMode()
	}
	if err == nil {
		err = unix.Removexattr(path, noteAttribute)
	}
	if err == nil {
		err = setMode()
	}
	return err
}
