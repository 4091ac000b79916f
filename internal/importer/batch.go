package importer

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// Freed space can take seconds to show, as on ZFS, so a lack of room is believed only after
	// this many looks.
	roomLooks = 12
	roomPause = 500 * time.Millisecond
)

var (
	errReadBack = errors.New("its copy did not read back the same")
	errOwnFile  = errors.New("it is the volume's own file, seen through another mount")
)

// job is an item on its way. Its links dwindle to those that are still to be dealt with.
type job struct {
	item
	// was describes the source before it was read.
	was unix.Stat_t
	// staged is the path of the copy, unless the item is present.
	staged string
	// copy is known once that has been read back.
	copy identity
}

// transfer imports the items, a batch at a time. absent counts the disks that were away at the start.
func (r *run) transfer(o *order, absent int) error {
	for looks := 0; o.left > 0; {
		room, err := r.Volume.Room(r.ctx)
		if err != nil {
			return err
		}
		if room.Absent > absent {
			r.Warn("a disk has dropped out, so files now go in with less redundancy; see `msrfs status`")
		}
		absent = room.Absent
		if batch := o.next(room, batchBytes, batchFiles); len(batch) > 0 {
			looks = 0
			if err := r.importBatch(batch); err != nil {
				return err
			}
		} else if looks++; looks == roomLooks {
			return o.stuck(room)
		} else {
			time.Sleep(roomPause)
		}
	}
	return nil
}

func (r *run) importBatch(items []*item) error {
	// Files that lay together are read together, and lie together in the volume.
	slices.SortFunc(items, func(a, b *item) int { return cmp.Compare(a.turn, b.turn) })
	endBytes := r.doneBytes + findings{items: items}.totals().Bytes
	var jobs []*job
	for _, it := range items {
		j := &job{item: *it}
		j.links = slices.DeleteFunc(slices.Clone(j.links), func(l link) bool { return !l.dir.exists })
		jobs = append(jobs, j)
	}
	// What was copied before the volume filled up is still seen through.
	jobs, stopped := r.each(jobs, r.stage)
	if stopped != nil && !errors.Is(stopped, errFull) {
		return stopped
	}
	if err := r.Volume.Flush(r.ctx); err != nil {
		return err
	}
	jobs, err := r.each(jobs, r.verifyAndPublish)
	if err != nil && !errors.Is(err, errFull) {
		return err
	}
	if err := r.staging.sync(); err != nil {
		return err
	}
	var unremoved error
	if r.Move {
		jobs, unremoved = r.each(jobs, r.remove)
		for _, s := range r.sources {
			if slices.ContainsFunc(jobs, func(j *job) bool { return j.links[0].source == s }) {
				s.commitRemovals()
			}
		}
	}
	for _, j := range jobs {
		r.imported.Files++
		r.imported.Bytes += j.dataBytes
	}
	if unremoved != nil {
		return unremoved
	}
	r.advance(endBytes - r.doneBytes)
	return cmp.Or(stopped, err)
}

// each takes the jobs through a step, and returns those that passed it.
func (r *run) each(jobs []*job, step func(*job) error) (passed []*job, fatal error) {
	for _, j := range jobs {
		if len(j.links) == 0 {
			continue
		}
		err := r.ctx.Err()
		if err == nil {
			err = step(j)
		}
		if err == nil {
			if len(j.links) > 0 {
				passed = append(passed, j)
			}
			continue
		}
		j.unstage()
		for _, l := range j.links {
			if err := r.blame(l.String(), err); err != nil {
				return passed, err
			}
		}
	}
	return passed, nil
}

func (j *job) unstage() {
	if j.staged != "" {
		_ = unix.Unlink(j.staged) // the staging directory is emptied in the end
		j.staged = ""
	}
}

func (l link) look() (string, unix.Stat_t, error) { return l.source.look(l.dir, l.name) }

// stage makes the copy, unless there is one.
func (r *run) stage(j *job) (err error) {
	var from string
	for i, l := range slices.Backward(j.links) {
		var st unix.Stat_t
		if from, st, err = l.look(); err != nil {
			return err
		}
		if typeOf(&st) == unix.S_IFDIR || i < len(j.links)-1 && identityOf(&st) != identityOf(&j.was) {
			return errChanged
		}
		j.was = st
	}
	if err := checkUnchanged(from, &j.was); err != nil || j.present {
		return err
	}
	j.staged = r.staging.next()
	if err := r.copyContent(from, j.staged, &j.was); err != nil {
		return err
	}
	return r.copyAttributes(from, j.staged, &j.was)
}

func checkUnchanged(path string, was *unix.Stat_t) error {
	release, err := holdUnchanged(path, was)
	release()
	return err
}

func (r *run) verifyAndPublish(j *job) error {
	first := j.links[0]
	from, err := first.source.reach(first.dir, first.name)
	copied, mismatch := j.staged, errReadBack
	if err == nil && j.present {
		mismatch = errTaken
		copied, err = r.second.reach(first.dir, first.name)
	}
	var st unix.Stat_t
	if err == nil {
		err = unix.Lstat(copied, &st)
	}
	if err != nil {
		return err
	}
	if j.present && st.Ctim == j.was.Ctim {
		return errOwnFile
	}
	same := looksAlike(&j.was, &st)
	if same {
		same, err = sameXattrs(from, copied)
	}
	if same && err == nil {
		same, err = r.sameContent(from, copied, &j.was)
	}
	if err := cmp.Or(checkUnchanged(from, &j.was), err); err != nil {
		return err
	}
	if !same {
		return mismatch
	}
	j.copy = identityOf(&st)
	return r.publish(j, copied)
}

// publish gives a copy its names. One that is taken is reported, and its source stays.
func (r *run) publish(j *job, copied string) error {
	defer j.unstage()
	var published []link
	for _, l := range j.links {
		to, err := r.target.reach(l.dir, l.name)
		if err == nil {
			err = unix.Linkat(unix.AT_FDCWD, copied, unix.AT_FDCWD, to, 0)
		}
		var there unix.Stat_t
		if errors.Is(err, unix.EEXIST) {
			if err = unix.Lstat(to, &there); err == nil && identityOf(&there) != j.copy {
				err = errTaken
			}
		} else {
			err = failed("give its copy the name", writing(err))
		}
		if err == nil {
			published = append(published, l)
		} else if err := r.blame(l.String(), err); err != nil {
			return err
		}
	}
	j.links = published
	return nil
}
