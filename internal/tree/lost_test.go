package tree

import (
	"errors"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/metadata"
)

// spoil changes an inode behind the tree's back, as a lost record would.
func (f *fixture) spoil(ino Ino, fn func(*metadata.Tx, *metadata.Inode) error) {
	f.t.Helper()
	f.ok(f.store.Update(func(tx *metadata.Tx) error {
		in, err := load(tx, ino)
		return errors.Join(err, fn(tx, &in))
	}))
}

func (f *fixture) alter(ino Ino, fn func(*metadata.Inode)) {
	f.t.Helper()
	f.spoil(ino, func(tx *metadata.Tx, in *metadata.Inode) error {
		fn(in)
		tx.PutInode(in)
		return nil
	})
}

var losses = map[string]func(*fixture, Ino){
	"missing":   func(f *fixture, ino Ino) { f.spoil(ino, (*metadata.Tx).DeleteInode) },
	"malformed": func(f *fixture, ino Ino) { f.alter(ino, func(in *metadata.Inode) { in.Flags = 1 << 30 }) },
}

func TestANameWithoutAnInodeFailsAloneAndCanBeRemoved(t *testing.T) {
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			dir := f.mkdir(Root, "dir")
			sound := f.create(dir, "sound", 0o600)
			lose(f, f.create(dir, "unlinked", 0o600))
			lose(f, f.create(dir, "replaced", 0o600))
			lose(f, f.mkdir(dir, "empty"))

			f.fails(errorOf(f.Lookup(dir, "unlinked")), syscall.EIO)
			page, err := f.ReadDir(dir, 2, 10, true)
			f.ok(err)
			equal(t, "the count of names", len(page), 4)
			for _, e := range page {
				equal(t, "the failure of "+e.Name, errors.Is(e.Err, syscall.EIO), e.Attr.Ino != sound)
			}
			f.fails(f.Rename(dir, "unlinked", dir, "elsewhere", 0), syscall.EIO)
			f.ok(f.Unlink(dir, "unlinked"))
			f.ok(f.Rmdir(dir, "empty"))
			f.ok(f.Rename(dir, "sound", dir, "replaced", 0))
			equal(t, "the file", f.lookup(dir, "replaced"), sound)
			f.ok(f.Unlink(dir, "replaced"))
			f.ok(f.Rmdir(Root, "dir"))
		})
	}
}

func TestADirectoryWithoutAnInodeKeepsItsFiles(t *testing.T) {
	for name, lose := range losses {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			dir := f.mkdir(Root, "dir")
			f.write(f.create(dir, "file", 0o600), "text", 0)
			lose(f, dir)
			lose(f, Root)
			equal(t, "the content", f.content(f.lookup(f.lookup(Root, "dir"), "file")), "text")
			f.fails(f.Rmdir(Root, "dir"), syscall.ENOTEMPTY)
			f.ok(f.Rename(dir, "file", Root, "file", 0))
			f.ok(f.Rmdir(Root, "dir"))
		})
	}
}

func TestAWrongCountOfEntriesHidesNoneAndKeepsNoDirectory(t *testing.T) {
	for _, count := range []uint64{0, 1, 9} {
		f := newFixture(t)
		dir := f.mkdir(Root, "dir")
		f.create(dir, "a", 0o600)
		f.create(dir, "b", 0o600)
		f.alter(dir, func(in *metadata.Inode) { in.Entries = count })
		f.ok(f.Unlink(dir, "a"))
		page, err := f.ReadDir(dir, 2, 10, false)
		f.ok(err)
		equal(t, "the count of names", len(page), 1)
		f.fails(f.Rmdir(Root, "dir"), syscall.ENOTEMPTY)
		f.ok(f.Unlink(dir, "b"))
		f.ok(f.Rmdir(Root, "dir"))
	}
}

func TestParentsThatLeadInACircleHangNothing(t *testing.T) {
	f := newFixture(t)
	upper := f.mkdir(Root, "upper")
	lower := f.mkdir(upper, "lower")
	f.alter(upper, func(in *metadata.Inode) { in.Parent = lower })
	file := f.create(Root, "file", 0o600)
	f.mkdir(Root, "dir")
	f.fails(f.Rename(Root, "dir", lower, "dir", 0), syscall.EIO)
	f.ok(f.Rename(Root, "file", lower, "file", 0))
	paths, err := f.Paths([]Ino{file}, 1)
	f.ok(err)
	equal(t, "the path", paths[0], "upper/lower/file")
}

func TestALostExtentIsNotReadAsZeros(t *testing.T) {
	f := newFixture(t)
	file := f.fragmented("file", 10)
	f.spoil(file, func(tx *metadata.Tx, in *metadata.Inode) error {
		unaware := *in
		return tx.Remap(&unaware, metadata.Range{End: 1}, nil)
	})
	f.fails(errorOf(f.Read(file, make([]byte, 10), 0)), syscall.EIO)
	f.ok(errorOf(f.Read(file, make([]byte, 9), 1)))
	f.fails(errorOf(f.Clone(file, 0, f.create(Root, "copy", 0o600), 0, 10)), syscall.EIO)
	f.ok(errorOf(f.SetAttr(file, Change{Size: new(int64(0))})))
	f.ok(errorOf(f.SetAttr(file, Change{Size: new(int64(1))})))
	equal(t, "a hole made since", f.content(file), "\x00")
}

func TestALostExtentOfASparseFileIsNotTakenForAHole(t *testing.T) {
	for _, extents := range []int{3, countedExtents + 2} {
		f := newFixture(t)
		file := f.create(Root, "file", 0o600)
		for i := range extents {
			f.write(file, "x", int64(2*i))
		}
		f.ok(errorOf(f.Read(file, make([]byte, 2), 0)))
		f.spoil(file, func(tx *metadata.Tx, in *metadata.Inode) error {
			unaware := *in
			return tx.Remap(&unaware, metadata.Range{End: 1}, nil)
		})
		// So many are not counted for a read, and it takes an audit that names the file.
		for audit, done := f.store.NewAudit(func(metadata.SegmentID) (int64, bool) { return 0, true }, false), extents < countedExtents; !done; {
			var err error
			done, err = audit.Step()
			f.ok(err)
		}
		f.fails(errorOf(f.Read(file, make([]byte, 1), 0)), syscall.EIO)
		f.ok(errorOf(f.Read(file, make([]byte, 1), 2)))
		data, err := f.Seek(file, 0, false)
		f.ok(err)
		equal(t, "where the data starts", data, 0)
	}
}

func TestAFileWithAMalformedExtentCanBeRemoved(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "file", 0o600)
	f.spoil(file, func(tx *metadata.Tx, in *metadata.Inode) error {
		defer tx.PutInode(in)
		in.Size = 2
		return tx.Remap(in, metadata.Range{End: 2}, metadata.LayOut(0, []metadata.Span{{Offset: -1, Length: 1}, {Offset: 5, Length: 1}}))
	})
	equal(t, "the failure of a read", errorOf(f.Read(file, make([]byte, 2), 0)) != nil, true)
	f.ok(f.Unlink(Root, "file"))
	f.fails(errorOf(f.Lookup(Root, "file")), syscall.ENOENT)
	f.ok(f.ReapOrphans())
}

func TestEachMountThatMakesFilesGivesThemAGenerationOfItsOwn(t *testing.T) {
	f := newFixture(t)
	want := map[Ino]uint32{Root: 0}
	for _, name := range []string{"a", "b", "c"} {
		// A mount of the release's comes in between.
		f.ok(f.store.Update(func(tx *metadata.Tx) error {
			ino, err := tx.NewIno()
			want[ino] = 0
			return err
		}))
		f.remount(f.store)
		first, second := f.create(Root, name, 0o600), f.create(Root, name+name, 0o600)
		generation, err := f.Generation(first)
		f.ok(err)
		for _, earlier := range want {
			equal(t, "a generation being new", generation != earlier, true)
		}
		want[first], want[second] = generation, generation
	}
	f.remount(f.store)
	equal(t, "what looking records", f.measure(func() {
		for ino, generation := range want {
			got, err := f.Generation(ino)
			f.ok(err)
			equal(t, "the generation", got, generation)
		}
	})+f.store.PendingBytes(), 0)
}
