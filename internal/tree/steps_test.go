package tree

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/metadata"
)

// measure returns the largest update that fn makes. It starts from a commit, so that
// each record that is touched counts.
func (f *fixture) measure(fn func()) (largestBytes int) {
	f.ok(f.store.Freeze(func(*metadata.Tx) error { return nil }))
	f.ok(f.store.Commit(1))
	f.log.largestUpdate = 0
	fn()
	return f.log.largestUpdate
}

func TestNoUpdateGrowsWithTheFileThatItChanges(t *testing.T) {
	const size, boundBytes = 900, 3 << 10
	for name, change := range map[string]func(*fixture, Ino){
		"overwrite":  func(f *fixture, file Ino) { f.write(file, strings.Repeat("y", size), 0) },
		"truncate":   func(f *fixture, file Ino) { f.ok(errorOf(f.SetAttr(file, Change{Size: new(int64(1))}))) },
		"punch":      func(f *fixture, file Ino) { f.ok(f.Fallocate(file, punchHole, 1, size-2)) },
		"zero range": func(f *fixture, file Ino) { f.ok(f.Fallocate(file, unix.FALLOC_FL_ZERO_RANGE, 1, size)) },
		"clone from": func(f *fixture, file Ino) { f.ok(errorOf(f.Clone(file, 0, f.lookup(Root, "whole"), 0, size))) },
		"clone onto": func(f *fixture, file Ino) { f.ok(errorOf(f.Clone(f.lookup(Root, "whole"), 0, file, 0, size))) },
		"unlink":     func(f *fixture, _ Ino) { f.ok(f.Unlink(Root, "file")) },
		"rename":     func(f *fixture, _ Ino) { f.ok(f.Rename(Root, "whole", Root, "file", 0)) },
		"last close": func(f *fixture, file Ino) {
			f.Hold(file)
			f.ok(f.Unlink(Root, "file"))
			f.ok(f.ForgetAll())
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.write(f.create(Root, "whole", 0o600), strings.Repeat("z", size), 0)
			file := f.fragmented("file", size)
			for i := range 100 {
				f.ok(f.SetXattr(file, fmt.Sprint("user.", i), nil, 0))
			}
			if largest := f.measure(func() { change(f, file) }); largest == 0 || largest > boundBytes {
				t.Errorf("one update changes %d bytes of records", largest)
			}
			_, _ = f.Unlink(Root, "whole"), f.Unlink(Root, "file") // one may be gone
			f.wantOnlyRoot()
		})
	}
}

func TestAWriteOfManyStepsLeavesAPrefixAfterEachAndWastesLittle(t *testing.T) {
	const size = 40
	f := newFixture(t)
	file := f.fragmented("file", size)
	w, steps := f.StartWrite(file, []byte(strings.Repeat("y", size+5)), 0, 0), 0
	for ; !w.Done(); steps++ {
		f.ok(w.Step())
		equal(t, "the content", f.content(file), strings.Repeat("y", w.Written())+strings.Repeat("x", max(0, size-w.Written())))
	}
	equal(t, "the steps", steps, (size+f.stepExtents-1)/f.stepExtents)
	equal(t, "the bytes in the log", len(f.log.bytes), size+2*(size+5)-f.stepExtents)
}

func TestAWriteClearsAVoidOneStepAtATime(t *testing.T) {
	f := newFixture(t)
	file := f.fragmented("file", 40)
	f.log.admissions = 1
	f.ok(f.Fallocate(file, punchHole, 0, 40))
	f.log.admissions = -1
	for w := f.StartWrite(file, []byte("y"), 39, 0); !w.Done(); {
		before := f.attr(file).MappedBytes
		f.ok(w.Step())
		if cleared := before - f.attr(file).MappedBytes; cleared > int64(f.stepExtents) {
			t.Fatalf("one step cleared %d extents", cleared)
		}
	}
	equal(t, "the content", f.content(file), strings.Repeat("\x00", 39)+"y")
}

func TestAReadTakesManyExtentsAPageAtATime(t *testing.T) {
	const size = 2*seekPage + 5
	f := newFixture(t)
	equal(t, "the content", f.content(f.fragmented("file", size)), strings.Repeat("x", size))
	equal(t, "the count of pages", f.log.readings, 3)
}

func TestADirectoryCannotMoveIntoItselfAtAnyDepth(t *testing.T) {
	f := newFixture(t)
	deepest := f.mkdir(Root, "top")
	for range 10 * f.stepExtents {
		deepest = f.mkdir(deepest, "d")
	}
	f.mkdir(Root, "other")
	f.fails(f.Rename(Root, "top", deepest, "x", 0), syscall.EINVAL)
	f.ok(f.Rename(Root, "other", deepest, "other", 0))
	f.fails(f.Rename(deepest, "other", Root, "top", unix.RENAME_EXCHANGE), syscall.EINVAL)
	paths, err := f.Paths([]Ino{f.lookup(deepest, "other")}, 1)
	f.ok(err)
	equal(t, "the path", paths[0], "top/"+strings.Repeat("d/", 10*f.stepExtents)+"other")
}

func TestChangesThatMayGrowAreChargedAndDeletionsAreNot(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "a", 0o600)
	charged := func(what string, want space.Class, err error) {
		t.Helper()
		f.ok(err)
		equal(t, "the class of "+what, f.log.lastClass, want)
	}
	charged("write", space.Steady, errorOf(f.Write(file, []byte("text"), 0, 0)))
	charged("rename", space.Grows, f.Rename(Root, "a", Root, "longer", 0))
	charged("fallocate", space.Grows, f.Fallocate(file, 0, 0, 10))
	charged("punch", space.Grows, f.Fallocate(file, punchHole, 1, 1))
	charged("truncate", space.Frees, errorOf(f.SetAttr(file, Change{Size: new(int64(1))})))
	charged("unlink", space.Frees, f.Unlink(Root, "longer"))
}

func TestAForgottenFileMakesRoomForTheVeryNextCall(t *testing.T) {
	f := newFixture(t)
	old, next := f.create(Root, "old", 0o600), f.create(Root, "next", 0o600)
	f.write(old, "text", 0)
	f.Hold(old)
	f.ok(f.Unlink(Root, "old"))
	f.fails(f.Fallocate(next, 0, 0, 1<<20), syscall.ENOSPC)
	equal(t, "being due", f.Forget(old, 1), true)
	f.ok(f.Fallocate(next, 0, 0, 1<<20))
}
