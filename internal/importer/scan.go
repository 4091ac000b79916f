package importer

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// link is one name of a file.
type link struct {
	source *source
	dir    *directory
	name   string
}

func (l link) String() string { return l.source.describe(l.dir, l.name) }

// item is a file of any kind but a directory, with all its names.
type item struct {
	links []link
	// turn is its place in the scan.
	turn int
	// dataBytes leaves out its holes. Moving it gives freedBytes back to its filesystem.
	dataBytes, freedBytes int64
	// present says that the volume has what may be its copy, under the first of its names.
	present bool
}

// findings is all that there is to import.
type findings struct {
	// directories has each after its parent.
	directories []*directory
	items       []*item
}

func (f findings) totals() Totals {
	t := Totals{Files: len(f.items)}
	for _, it := range f.items {
		t.Bytes += it.dataBytes
	}
	return t
}

// scanner walks the sources side by side, as the one tree that they are to become.
type scanner struct {
	*run
	findings
	own, key []identity
	// names counts those that were listed, once for each source that has them.
	names int
	// linked has the files with several names.
	linked map[identity]*item
}

var (
	errTaken = errors.New("the volume has another file of this name")
	errIsKey = errors.New("it is the volume's key, without which the volume cannot be opened; keep it outside")
	// ErrTooManyNames refuses sources that have more than Options.MostNames.
	ErrTooManyNames = errors.New("the sources have too many files and directories to list in memory")
)

const mergedUnlike = "%s is merged with %s, which has another owner, mode, ACL or attribute, and keeps its own"

func (r *run) scan() (findings, error) {
	s := &scanner{run: r, own: identitiesOf(r.Own...), key: identitiesOf(r.KeyFile), linked: map[identity]*item{}}
	top := &directory{sources: r.sources}
	_, st, err := r.sources[0].look(top, ".")
	if err != nil {
		return findings{}, fmt.Errorf("%s: %w", r.sources[0].path, err)
	}
	top.accessed, top.modified = st.Atim, st.Mtim
	if top.exists, err = r.enterDestination(); err != nil {
		return findings{}, err
	}
	err = s.walk(top)
	return s.findings, err
}

func (s *scanner) walk(d *directory) error {
	s.directories = append(s.directories, d)
	holders := map[string][]*source{}
	for _, from := range d.sources {
		names, err := from.list(d, max(s.MostNames-s.names, 0)+1)
		if s.names += len(names); s.names > s.MostNames {
			return fmt.Errorf("%w: over %d by the time of %s", ErrTooManyNames, s.MostNames, from.describe(d, ""))
		}
		if err != nil {
			if err := s.blame(from.describe(d, ""), failed("list it", err)); err != nil {
				return err
			}
		}
		for _, name := range names {
			holders[name] = append(holders[name], from)
		}
	}
	var below []*directory
	for _, name := range slices.Sorted(maps.Keys(holders)) {
		sub, err := s.merge(d, name, holders[name])
		if err != nil {
			return err
		}
		if sub != nil {
			below = append(below, sub)
		}
	}
	for _, sub := range below {
		if err := s.walk(sub); err != nil {
			return err
		}
	}
	return nil
}

// merge decides about one name. The first source that has it gets it, and directories merge.
func (s *scanner) merge(d *directory, name string, holders []*source) (sub *directory, err error) {
	var first *link
	var firstStat unix.Stat_t
	for _, from := range holders {
		l := link{from, d, name}
		path, st, err := from.look(d, name)
		isDir, skip := typeOf(&st) == unix.S_IFDIR, false
		if err == nil && isDir {
			if skip, err = s.skips(l, path, &st); !skip && s.staging.isSeenIn(path) {
				return nil, fmt.Errorf("%s cannot be imported, because of %s: %w", from.path, l, errShowsVolume)
			}
		}
		switch {
		case err != nil:
		case skip:
			s.known[l.String()] = true
		case s.Move && slices.Contains(s.key, identityOf(&st)):
			err = errIsKey
		case d.parent == nil && s.To == "." && name == stagingName:
			err = errors.New("the import keeps unfinished copies under this name")
		case first == nil:
			if sub, err = s.take(l, path, &st); err == nil {
				first, firstStat = &l, st
			}
		case sub != nil && isDir:
			sub.sources = append(sub.sources, from)
			if st.Mtim.Nano() > sub.modified.Nano() {
				sub.modified = st.Mtim
			}
			if other, err := first.source.reach(d, name); err == nil && !alikeDirectories(path, other, &st, &firstStat) {
				s.Warn(fmt.Sprintf(mergedUnlike, l, first))
			}
		default:
			err = fmt.Errorf("two sources have this path, and %s comes first", first)
		}
		if err != nil || s.ctx.Err() != nil {
			if err := s.blame(l.String(), err); err != nil {
				return nil, err
			}
		}
	}
	return sub, nil
}

// skips reports whether a directory is none of the import's business.
func (s *scanner) skips(l link, path string, st *unix.Stat_t) (bool, error) {
	id := identityOf(st)
	switch {
	case id.device == s.volumeDevice, slices.Contains(s.own, id):
		return true, nil
	case slices.ContainsFunc(s.sources, func(other *source) bool { return other.identity == id }):
		return true, nil // it is imported in its own right
	case id.device != l.source.device:
		return true, errors.New("it is another filesystem; import it by itself, with --to")
	case belongsToAVolume(path):
		s.Warn(l.String() + " is a disk or the state directory of a volume, and is left alone")
		return true, nil
	case l.dir.parent == nil && l.name == "lost+found":
		names, _ := namesIn(path, 1) // one that only root may list is not this user's to import
		return len(names) == 0, nil
	}
	return false, nil
}

// take adds a name to the findings, unless the volume has something else there.
func (s *scanner) take(l link, path string, st *unix.Stat_t) (sub *directory, err error) {
	var there unix.Stat_t
	present := l.dir.exists
	if present {
		if _, there, err = s.target.look(l.dir, l.name); errors.Is(err, unix.ENOENT) {
			present = false
		} else if err != nil {
			return nil, failed("look in the volume", err)
		}
	}
	if typeOf(st) == unix.S_IFDIR {
		if present && typeOf(&there) != unix.S_IFDIR {
			return nil, errTaken
		}
		if present && there.Dev != s.volumeDevice {
			return nil, errors.New("another filesystem is mounted at this path in the volume")
		}
		if to, err := s.target.reach(l.dir, l.name); err == nil && present && !isUnfinished(to) && !alikeDirectories(path, to, st, &there) {
			s.Warn(fmt.Sprintf(mergedUnlike, l, filepath.Join(s.MountPoint, s.To, l.dir.path(l.name))))
		}
		return &directory{parent: l.dir, name: l.name, sources: []*source{l.source}, accessed: st.Atim, modified: st.Mtim, exists: present}, nil
	}
	if present && !looksAlike(st, &there) {
		return nil, errTaken
	}
	it := s.linked[identityOf(st)]
	if it == nil {
		it = &item{turn: len(s.items), dataBytes: dataBytes(path, st)}
		s.items = append(s.items, it)
		if st.Nlink > 1 {
			s.linked[identityOf(st)] = it
		}
	}
	if it.links = append(it.links, l); present && !it.present {
		last := len(it.links) - 1
		it.links[0], it.links[last], it.present = l, it.links[0], true
	}
	// A name outside the sources keeps the file's space in use.
	if s.Move && len(it.links) == int(st.Nlink) {
		it.freedBytes = st.Blocks * statBlockBytes
	}
	return nil, nil
}
