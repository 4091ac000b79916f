package sim

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/internal/tree"
)

const (
	// minRealJournal is the size of the smallest real log, whose room the last changes go in.
	minRealJournal = 256 << 10
	// crowdNames is enough long names to outgrow the room of such a journal.
	crowdNames = 4000
	// maxRefusals is when the renaming gives up.
	maxRefusals = 50
)

// fillToTheBrim fills the disks with data, and then with the metadata of operations that
// store none. Deleting must work all the same, and give the room back. The files that do
// this are too many for the model, so they lie in a directory that it does not know of.
func (s *story) fillToTheBrim() {
	if s.options.JournalBytes != minRealJournal {
		return
	}
	t := s.volume.Tree()
	dir, err := t.Create(tree.Root, "brim", tree.Node{Mode: syscall.S_IFDIR})
	s.must("mkdir", err)
	filler, err := t.Create(dir.Ino, "filler", tree.Node{Mode: syscall.S_IFREG})
	s.must("create", err)
	empty, err := t.Create(dir.Ino, "0", tree.Node{Mode: syscall.S_IFREG})
	s.must("create", err)
	names := []string{"0"}
	for i := 1; i < crowdNames; i++ {
		names = append(names, fmt.Sprint(i))
		_, err := t.Link(empty.Ino, dir.Ino, names[i])
		s.must("link", err)
		s.commitEvery(i, 500)
	}
	s.wait()
	s.crowdLeaving(4 << 20)
	s.volume.Tick()

	size, piece := int64(0), s.randomBytes(64<<10)
	for ; s.fits(func() error { _, err := t.Write(filler.Ino, piece, size, 0); return err }); size += int64(len(piece)) {
	}
	s.trace.add("the volume is full after %d bytes", size)
	for i, refusals := 0, 0; i < len(names) && refusals < maxRefusals; i++ {
		long := fmt.Sprintf("%x", s.randomBytes(125))
		if s.fits(func() error { return t.Rename(dir.Ino, names[i], dir.Ino, long, 0) }) {
			names[i] = long
		} else {
			refusals++
		}
		s.commitEvery(i, 100)
	}
	s.trace.add("delete it all")
	for i, name := range append([]string{"filler"}, names...) {
		err := t.Unlink(dir.Ino, name)
		s.expect(err == nil, "promise 9: deleting fails on a full volume: %v", err)
		s.commitEvery(i, 500)
	}
	s.must("rmdir", t.Rmdir(tree.Root, "brim"))
	s.sync()
	s.wait()
	s.expect(size < 1<<20 || s.writeAt(s.createFresh(), 0, piece), "promise 9: %d bytes were deleted, and the room has not come back", size)
	s.crashNow()
}

// fits reports whether an operation was accepted. Only want of space may refuse it.
func (s *story) fits(operation func() error) bool {
	err := operation()
	s.expect(err == nil || errors.Is(err, syscall.ENOSPC), "promise 9: a full volume answers with %v", err)
	return err == nil
}

// commitEvery stands in for the timer. Whatever was accepted must have room in the journal.
func (s *story) commitEvery(i, period int) {
	if i%period == 0 {
		err := s.volume.Sync()
		s.expect(err == nil, "promise 9: a full volume cannot commit what it accepted: %v", err)
		s.volume.Step()
	}
}
