package tree

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const punchHole = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE

// modelFile is written no zero byte, so its zeroes are exactly its holes.
type modelFile struct {
	ino   Ino
	bytes []byte
}

func (m *modelFile) put(p []byte, off int) {
	m.bytes = append(m.bytes, make([]byte, max(0, off+len(p)-len(m.bytes)))...)
	copy(m.bytes[off:], p)
}

func (f *fixture) changeAtRandom(rng *rand.Rand, m, other *modelFile) {
	off, length := rng.IntN(600), 1+rng.IntN(2<<rng.IntN(9))
	switch choice := rng.IntN(12); choice {
	case 0:
		f.ok(errorOf(f.SetAttr(m.ino, Change{Size: new(int64(off))})))
		m.put(nil, off)
		m.bytes = m.bytes[:off]
	case 1:
		f.ok(f.Fallocate(m.ino, punchHole, int64(off), int64(length)))
		clear(m.bytes[min(off, len(m.bytes)):min(off+length, len(m.bytes))])
	case 2:
		f.ok(f.Fallocate(m.ino, unix.FALLOC_FL_ZERO_RANGE, int64(off), int64(length)))
		m.put(make([]byte, length), off)
	case 3:
		from := rng.IntN(600)
		n, err := f.Clone(other.ino, int64(from), m.ino, int64(off), int64(length))
		f.ok(err)
		equal(f.t, "cloning something", n > 0, from < len(other.bytes))
		if n > 0 {
			m.put(other.bytes[from:][:n], off)
		}
	default:
		p := make([]byte, length)
		for i := range p {
			p[i] = byte(1 + rng.IntN(255))
		}
		// One that is cut short leaves a prefix.
		n, err := f.Write(m.ino, p, int64(off), 0)
		if f.log.admissions != 0 || n == length {
			f.ok(err)
		}
		equal(f.t, "writing something", n > 0, true)
		m.put(p[:n], off)
	}
}

func (f *fixture) compare(rng *rand.Rand, m *modelFile) {
	equal(f.t, "the content", f.content(m.ino), string(m.bytes))
	off := rng.IntN(len(m.bytes) + 1)
	for _, hole := range []bool{false, true} {
		want := slices.IndexFunc(append(slices.Clone(m.bytes[off:]), 0), func(b byte) bool { return (b == 0) == hole })
		got, err := f.Seek(m.ino, int64(off), hole)
		if want < 0 || off == len(m.bytes) {
			f.fails(err, syscall.ENXIO)
			continue
		}
		f.ok(err)
		equal(f.t, fmt.Sprintf("seeking from %d with hole %v", off, hole), got, int64(off+want))
	}
}

func TestContentFollowsAModel(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			f, rng := newFixture(t), rand.New(rand.NewPCG(seed, 0))
			files := [...]*modelFile{{ino: f.create(Root, "a", 0)}, {ino: f.create(Root, "b", 0)}}
			for range 400 {
				i := rng.IntN(2)
				m := files[i]
				// A clearing that is cut short must not show, and a later change must finish it.
				cutShort := rng.IntN(4) == 0
				if cutShort {
					f.ok(f.Reap(m.ino))
					f.log.admissions = 1
				}
				f.changeAtRandom(rng, m, files[1-i])
				f.log.admissions = -1
				f.compare(rng, m)
				if !cutShort {
					equal(t, "the mapped bytes", f.attr(m.ino).MappedBytes, int64(len(m.bytes)-bytes.Count(m.bytes, []byte{0})))
				}
			}
			f.ok(f.Unlink(Root, "a"))
			f.ok(f.Unlink(Root, "b"))
			f.wantOnlyRoot()
		})
	}
}

// fragmented returns a file of one extent for each byte.
func (f *fixture) fragmented(name string, size int64) Ino {
	file := f.create(Root, name, 0o600)
	for off := size - 1; off >= 0; off-- {
		f.write(file, "x", off)
	}
	return file
}

func TestADeletionOrTruncationThatACrashCutShortIsFinishedAtTheNextMount(t *testing.T) {
	f := newFixture(t)
	deleted, truncated := f.fragmented("deleted", 50), f.fragmented("truncated", 50)
	f.log.admissions = 2
	f.ok(f.Unlink(Root, "deleted"))
	f.log.admissions = 2
	f.ok(errorOf(f.SetAttr(truncated, Change{Size: new(int64(2))})))
	equal(t, "the bytes left after two steps", f.attr(truncated).MappedBytes, 44)

	f.remount(f.store)
	f.fails(errorOf(f.GetAttr(deleted)), syscall.ESTALE)
	equal(t, "the content", f.content(truncated), "xx")
	f.ok(f.ReapOrphans())
	equal(t, "the mapped bytes", f.attr(truncated).MappedBytes, 2)
	f.ok(f.Unlink(Root, "truncated"))
	f.wantOnlyRoot()
}

func TestExtentsThatLieSideBySideInTheLogAreReadTogether(t *testing.T) {
	f := newFixture(t)
	equal(t, "the content", f.content(f.fragmented("file", 50)), strings.Repeat("x", 50))
	equal(t, "the count of reads", f.log.reads, 1)
}

func TestSeekFindsAHoleBehindManyExtents(t *testing.T) {
	f := newFixture(t)
	file := f.fragmented("file", 2*seekPage+5)
	f.write(file, "x", 3*seekPage)
	at, err := f.Seek(file, 0, true)
	f.ok(err)
	equal(t, "the hole", at, 2*seekPage+5)
}

func TestTheLargestFileWorksAndNoLarger(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "file", 0o600)
	f.write(file, "first", 0)
	f.write(file, "last", MaxFileBytes-4)
	f.fails(errorOf(f.Write(file, []byte("last"), MaxFileBytes-3, 0)), syscall.EFBIG)
	f.fails(errorOf(f.Clone(file, 0, file, MaxFileBytes-3, 4)), syscall.EFBIG)
	f.fails(errorOf(f.Clone(file, 0, file, 2, 4)), syscall.EINVAL)
	f.fails(f.Fallocate(file, 0, 0, 1<<30), syscall.ENOSPC)
	f.fails(f.Fallocate(file, unix.FALLOC_FL_COLLAPSE_RANGE, 0, 1), syscall.EOPNOTSUPP)
	p := make([]byte, 10)
	n, err := f.Read(file, p, MaxFileBytes-5)
	f.ok(err)
	equal(t, "the end", string(p[:n]), "\x00last")
	equal(t, "the blocks", f.attr(file).Blocks(), 1)
	f.ok(f.Unlink(Root, "file"))
	f.wantOnlyRoot()
}

func TestWriteFlagsGovernTimesAndPrivileges(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "file", 0o6755)
	f.ok(f.SetXattr(file, capabilityXattr, []byte{1}, 0))
	f.ok(errorOf(f.SetAttr(file, Change{Mtime: &Time{Sec: 1}})))
	f.ok(errorOf(f.Write(file, []byte("x"), 0, KeepTimes)))
	equal(t, "time and mode", fmt.Sprintf("%d %o", f.attr(file).Mtime.Sec, f.attr(file).Mode), "1 106755")
	f.ok(errorOf(f.Write(file, []byte("x"), 0, DropPrivileges)))
	equal(t, "a new time and the mode", fmt.Sprintf("%v %o", f.attr(file).Mtime.Sec > 1, f.attr(file).Mode), "true 100755")
	f.fails(errorOf(f.GetXattr(file, capabilityXattr)), syscall.ENODATA)
}

func TestWritersAndTruncationsRaceWithoutLeaks(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "file", 0o600)
	var group sync.WaitGroup
	for writer := range int64(4) {
		group.Go(func() {
			for i := range int64(200) {
				_, err := f.Write(file, []byte("x"), 8*i+2*writer, 0)
				if i%20 == 0 && err == nil {
					_, err = f.SetAttr(file, Change{Size: &i})
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	equal(t, "the mapped bytes", f.attr(file).MappedBytes, int64(strings.Count(f.content(file), "x")))
	f.ok(f.Unlink(Root, "file"))
	f.wantOnlyRoot()
}
