package fake

import (
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"syscall"
)

type callKind int

const (
	looks callKind = iota
	reads
	writes
	syncs
	callKinds
)

// drive is a filesystem that holds one disk. The World's lock guards it.
type drive struct {
	filesystem string
	place      Place
	// bare marks the directory that an unmounted drive leaves behind.
	bare   bool
	random *rand.Rand

	root *node
	// relinks are the changes of names that are not yet durable. Each is atomic.
	relinks        [][]link
	capacity, used int64

	// plugging counts the times it was taken away, which kills its backends.
	plugging       int
	lockedBy       *backend
	hung, readOnly bool
	failing        [callKinds]int
	lie            Lie
	counters       Counters
}

// link makes a name in a directory lead to a node, or to nothing.
type link struct {
	dir    *node
	name   string
	target *node
}

func (l link) applyTo(names map[string]*node) {
	if l.target == nil {
		delete(names, l.name)
	} else {
		names[l.name] = l.target
	}
}

func (d *drive) find(name string) (*node, error) {
	if !fs.ValidPath(name) {
		return nil, fs.ErrInvalid
	}
	n := d.root
	if name == "." {
		return n, nil
	}
	for element := range strings.SplitSeq(name, "/") {
		if !n.isDirectory() {
			return nil, syscall.ENOTDIR
		}
		if n = n.names[element]; n == nil {
			return nil, syscall.ENOENT
		}
	}
	return n, nil
}

func (d *drive) file(name string) (*node, error) {
	n, err := d.find(name)
	if err == nil && n.isDirectory() {
		return nil, syscall.EISDIR
	}
	return n, err
}

func (d *drive) directory(name string) (*node, error) {
	n, err := d.find(name)
	if err == nil && !n.isDirectory() {
		return nil, syscall.ENOTDIR
	}
	return n, err
}

func (d *drive) parent(name string) (dir *node, base string, err error) {
	if !fs.ValidPath(name) || name == "." {
		return nil, "", fs.ErrInvalid
	}
	dir, err = d.directory(path.Dir(name))
	return dir, path.Base(name), err
}

func (d *drive) relink(links ...link) {
	for _, l := range links {
		if old := l.dir.names[l.name]; old != nil {
			d.used -= old.spaceFor(0)
		}
		if l.target != nil {
			d.used += l.target.spaceFor(0)
		}
		l.applyTo(l.dir.names)
	}
	d.relinks = append(d.relinks, links)
}

// syncNames makes the changes to one directory durable. A rename between two
// directories brings with it what came before in the other.
func (d *drive) syncNames(dir *node) {
	dirs := map[*node]bool{dir: true}
	due := make([]bool, len(d.relinks))
	for i, links := range slices.Backward(d.relinks) {
		if due[i] = slices.ContainsFunc(links, func(l link) bool { return dirs[l.dir] }); due[i] {
			for _, l := range links {
				dirs[l.dir] = true
			}
		}
	}
	var left [][]link
	for i, links := range d.relinks {
		if due[i] {
			commit(links)
		} else {
			left = append(left, links)
		}
	}
	d.relinks = left
}

func commit(links []link) {
	for _, l := range links {
		l.applyTo(l.dir.durableNames)
	}
}

// losePower keeps any subset of the changes to different names, but never a
// change to one name without those that came before it.
func (d *drive) losePower() {
	chance := survival(d.random)
	dropped := map[link]bool{}
	for _, links := range d.relinks {
		follows := slices.ContainsFunc(links, func(l link) bool { return dropped[link{dir: l.dir, name: l.name}] })
		if !follows && d.random.Float64() < chance {
			commit(links)
			continue
		}
		for _, l := range links {
			dropped[link{dir: l.dir, name: l.name}] = true
		}
	}
	d.relinks = nil
	d.root.revertNames()
	d.root.walk("", func(_ string, n *node) { n.tear(d.random) })
	d.recount()
}

func (d *drive) recount() {
	d.used = 0
	d.root.walk("", func(_ string, n *node) { d.used += n.spaceFor(0) })
}

// grow runs fn, which makes the file take the space for size, if there is room.
func (d *drive) grow(n *node, size int64, fn func()) error {
	if size < 0 {
		return syscall.EINVAL
	}
	before := n.spaceFor(0)
	if size > before && (size > d.capacity || d.used+n.spaceFor(size)-before > d.capacity) {
		return syscall.ENOSPC
	}
	fn()
	d.used += n.spaceFor(0) - before
	return nil
}

// fails uses up one of the failures that were ordered for a kind of call.
func (d *drive) fails(kind callKind) bool {
	ordered := d.failing[kind]
	if ordered > 0 {
		d.failing[kind]--
	}
	return ordered != 0
}
