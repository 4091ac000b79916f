package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

// These keep a story small enough to compare in full after every crash.
const (
	maxFiles     = 10
	maxDirs      = 3
	maxFileBytes = 400 << 10
)

func (s *story) changeFiles() {
	now := s.model.now()
	files := now.inodes(false)
	if len(files) == 0 || len(files) < maxFiles && s.oneIn(5) {
		s.create(syscall.S_IFREG)
		return
	}
	on := func(fn func(tree.Ino)) func() { return func() { fn(pick(s, files...)) } }
	s.choose(
		choice{30, on(s.write)},
		choice{2, func() { s.writeByTurns(files) }},
		choice{3, func() { s.trickle(files) }},
		choice{3, on(s.truncate)},
		choice{3, on(s.punch)},
		choice{3, on(func(ino tree.Ino) { s.clone(pick(s, files...), ino) })},
		choice{2, on(s.setXattr)},
		choice{1, on(s.link)},
		choice{2, on(s.closeIfNameless)},
		choice{3, s.rename},
		choice{4, s.remove},
		choice{1, func() { s.create(syscall.S_IFDIR) }},
	)
}

// need says whether an operation may be refused for want of space.
type need bool

const (
	needsRoom    need = true
	needsNothing need = false
)

// served accounts for an operation, and reports whether it took effect.
func (s *story) served(what string, n need, err error, effect func(state)) bool {
	s.trace.add("%s: %v", what, err)
	if err == nil || s.world.Down() {
		s.model.change(effect)
		s.counts.Operations++
	}
	// Even deleting takes room while a snapshot, perhaps a hidden one, keeps the old records.
	kept := len(s.model.now().shots) > 0 || s.received
	if (n == needsRoom || kept) && !s.world.Down() && s.disks.cramped() && errors.Is(err, syscall.ENOSPC) {
		return false
	}
	s.must(what, err)
	return true
}

func (s *story) randomBytes(n int) []byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], s.rng.Uint64())
	p := make([]byte, n)
	_, _ = rand.NewChaCha8(seed).Read(p)
	return p
}

// randomRange favours appends, and lengths of every order of magnitude.
func (s *story) randomRange(ino tree.Ino) (off, length int) {
	size := len(s.model.now().files[ino].content)
	off = min(pick(s, size, size, s.rng.IntN(size+1), s.rng.IntN(size+1)&^4095, size+s.rng.IntN(5000)), maxFileBytes-1)
	length = 1 + s.rng.IntN(pick(s, 100, 5000, 5000, 40_000, 40_000, 300_000))
	return min(off, maxFileBytes-length), length
}

func (s *story) randomName() name {
	return name{pick(s, s.model.now().inodes(true)...), fmt.Sprint("n", s.rng.IntN(8))}
}

func (st state) resize(ino tree.Ino, size int) {
	f := st.files[ino]
	f.content = f.content[:min(size, len(f.content))] + strings.Repeat("\x00", max(0, size-len(f.content)))
	st.files[ino] = f
}

func (st state) overwrite(ino tree.Ino, off int, text string) {
	st.resize(ino, max(off, len(st.files[ino].content)))
	f := st.files[ino]
	f.content = f.content[:off] + text + f.content[min(off+len(text), len(f.content)):]
	st.files[ino] = f
}

func (s *story) create(kind uint32) {
	n, now := s.randomName(), s.model.now()
	if now.names[n] != 0 || kind == syscall.S_IFDIR && len(now.inodes(true)) == maxDirs {
		return
	}
	s.createAt(n, kind|s.rng.Uint32N(0o1000))
}

func (s *story) createAt(n name, mode uint32) tree.Ino {
	attr, err := s.volume.Tree().Create(n.dir, n.base, tree.Node{Mode: mode})
	s.served(fmt.Sprintf("create %v as inode %d", n, attr.Ino), needsRoom, err, func(st state) {
		st.names[n], st.files[attr.Ino] = attr.Ino, file{mode: mode}
	})
	return attr.Ino
}

func (s *story) write(ino tree.Ino) {
	off, length := s.randomRange(ino)
	s.writeAt(ino, off, s.someContent(length))
}

func (s *story) writeAt(ino tree.Ino, off int, p []byte) bool {
	_, err := s.volume.Tree().Write(ino, p, int64(off), 0)
	return s.served(fmt.Sprintf("write %d bytes to %d at %d", len(p), ino, off), needsRoom, err, func(st state) {
		st.overwrite(ino, off, string(p))
	})
}

func (s *story) truncate(ino tree.Ino) {
	size, _ := s.randomRange(ino)
	size = pick(s, 0, size/2, size)
	_, err := s.volume.Tree().SetAttr(ino, tree.Change{Size: new(int64(size))})
	s.served(fmt.Sprintf("truncate %d to %d", ino, size), needsNothing, err, func(st state) { st.resize(ino, size) })
}

func (s *story) punch(ino tree.Ino) {
	_, length := s.randomRange(ino)
	size := len(s.model.now().files[ino].content)
	off := s.rng.IntN(size + 1)
	err := s.volume.Tree().Fallocate(ino, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(off), int64(length))
	s.served(fmt.Sprintf("punch %d bytes of %d at %d", length, ino, off), needsRoom, err, func(st state) {
		st.overwrite(ino, off, strings.Repeat("\x00", min(length, size-off)))
	})
}

func (s *story) clone(src, dst tree.Ino) {
	source := s.model.now().files[src].content
	if src == dst || source == "" {
		return
	}
	from := s.rng.IntN(len(source))
	off, length := s.randomRange(dst)
	n, err := s.volume.Tree().Clone(src, int64(from), dst, int64(off), int64(length))
	s.served(fmt.Sprintf("clone %d bytes of %d at %d to %d at %d", n, src, from, dst, off), needsRoom, err, func(st state) {
		st.overwrite(dst, off, source[from:][:n])
	})
}

func (s *story) setXattr(ino tree.Ino) {
	s.putXattr(ino, s.randomBytes(s.rng.IntN(pick(s, 50, 20_000))))
}

func (s *story) putXattr(ino tree.Ino, value []byte) {
	err := s.volume.Tree().SetXattr(ino, xattrName, value, 0)
	s.served(fmt.Sprintf("set an attribute of %d", ino), needsRoom, err, func(st state) {
		f := st.files[ino]
		f.xattr, f.hasXattr = string(value), true
		st.files[ino] = f
	})
}

func (s *story) link(ino tree.Ino) {
	n, now := s.randomName(), s.model.now()
	if now.names[n] != 0 || !now.named(ino) {
		return
	}
	_, err := s.volume.Tree().Link(ino, n.dir, n.base)
	s.served(fmt.Sprintf("link %d as %v", ino, n), needsRoom, err, func(st state) { st.names[n] = ino })
}

// unname removes a name, and the file with its last one.
func (st state) unname(n name) {
	ino := st.names[n]
	if delete(st.names, n); !st.named(ino) {
		delete(st.files, ino)
	}
}

// randomFileName returns an existing name, unless it draws that of a directory.
func (s *story) randomFileName() (name, bool) {
	now := s.model.now()
	if len(now.names) == 0 {
		return name{}, false
	}
	n := pick(s, now.sortedNames()...)
	return n, !now.files[now.names[n]].isDir()
}

func (s *story) rename() {
	from, ok := s.randomFileName()
	to, now := s.randomName(), s.model.now()
	if !ok || now.names[from] == now.names[to] || now.files[now.names[to]].isDir() {
		return
	}
	err := s.volume.Tree().Rename(from.dir, from.base, to.dir, to.base, 0)
	s.served(fmt.Sprintf("rename %v to %v", from, to), needsRoom, err, func(st state) {
		st.unname(to)
		st.names[to] = st.names[from]
		delete(st.names, from)
	})
}

func (s *story) remove() {
	if n, ok := s.randomFileName(); ok {
		s.unlink(n, s.oneIn(3))
	}
}

// unlink removes a name. If it is the last, the file can be kept open.
func (s *story) unlink(n name, keepOpen bool) {
	t, ino := s.volume.Tree(), s.model.now().names[n]
	attr, err := t.GetAttr(ino)
	s.must("stat", err)
	if keepOpen = keepOpen && attr.Nlink == 1; keepOpen {
		t.Hold(ino)
	}
	done := s.served(fmt.Sprintf("unlink %v, kept open %v", n, keepOpen), needsNothing, t.Unlink(n.dir, n.base), func(st state) {
		if keepOpen {
			delete(st.names, n)
		} else {
			st.unname(n)
		}
	})
	if keepOpen && !done {
		t.Forget(ino, 1)
	}
}

func (s *story) closeNameless() {
	for _, ino := range s.model.now().inodes(false) {
		s.closeIfNameless(ino)
	}
}

func (s *story) closeIfNameless(ino tree.Ino) {
	if s.model.now().named(ino) {
		return
	}
	t := s.volume.Tree()
	s.expect(t.Forget(ino, 1), "inode %d was not due for reaping", ino)
	if !s.served(fmt.Sprintf("close %d", ino), needsNothing, t.Reap(ino), func(st state) { delete(st.files, ino) }) {
		// The next mount deletes it, and the model has no word for a file that is waiting for that.
		s.crashNow()
		s.stopIfCrashed()
	}
}

// read returns the error of a read, having checked any bytes that it gave.
func (s *story) read(ino tree.Ino, off, length int) error {
	return s.readFrom(s.volume, ino, off, length)
}

func (s *story) readFrom(v *volume.Volume, ino tree.Ino, off, length int) error {
	want := s.model.now().content(ino)
	want = want[off:min(off+length, len(want))]
	p := make([]byte, length)
	n, err := v.Tree().Read(ino, p, int64(off))
	if err == nil && string(p[:n]) != want {
		s.violated("promise 3: inode %d gave wrong bytes from %d on", ino, off+commonPrefix(string(p[:n]), want))
	}
	return err
}

func (s *story) readSome() {
	now := s.model.now()
	for _, ino := range now.inodes(false) {
		_, length := s.randomRange(ino)
		s.must(fmt.Sprint("reading inode ", ino), s.read(ino, s.rng.IntN(len(now.files[ino].content)+1), length))
	}
}

func (s *story) sync() {
	err := s.volume.Sync()
	s.trace.add("sync: %v", err)
	s.must("sync", err)
	s.disks.rivalled = s.disks.rivalled && (len(s.model.states) == 1 || len(s.disks.hurt) > 0)
	s.disks.bereaved = s.disks.bereaved && s.disks.rivalled
	s.model.acknowledge(s.model.version())
	// Half of the disks, or fewer, record nothing for a sync with no change before it.
	if 2*len(s.disks.hurt) < len(working(s.lookAtDisks())) {
		s.model.loose = nil
	}
}

// touch makes a durable change that leaves the contents of all files as they are.
func (s *story) touch() {
	s.putXattr(tree.Root, s.randomBytes(8))
	s.sync()
}
