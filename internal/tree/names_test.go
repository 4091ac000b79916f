package tree

import (
	"fmt"
	"math"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestRefusedChangesOfNamesLeaveNoTrace(t *testing.T) {
	f := newFixture(t)
	dir := f.mkdir(Root, "dir")
	sub, file := f.mkdir(dir, "sub"), f.create(Root, "file", 0o666)
	f.mkdir(Root, "empty")
	before := [...]Attr{f.attr(Root), f.attr(dir), f.attr(sub), f.attr(file)}
	for i, c := range []struct{ got, want error }{
		{errorOf(f.Create(Root, "file", Node{})), syscall.EEXIST},
		{errorOf(f.Create(Root, "..", Node{})), syscall.EEXIST},
		{errorOf(f.Create(Root, "a/b", Node{})), syscall.EINVAL},
		{errorOf(f.Create(Root, strings.Repeat("n", 256), Node{})), syscall.ENAMETOOLONG},
		{errorOf(f.Create(Root, "l", Node{Mode: syscall.S_IFLNK, Target: strings.Repeat("n", 4096)})), syscall.ENAMETOOLONG},
		{errorOf(f.Create(file, "x", Node{})), syscall.ENOTDIR},
		{errorOf(f.Link(dir, Root, "x")), syscall.EPERM},
		{errorOf(f.Link(file, Root, "dir")), syscall.EEXIST},
		{errorOf(f.Lookup(Root, "x")), syscall.ENOENT},
		{errorOf(f.GetAttr(99)), syscall.ESTALE},
		{f.Unlink(Root, "empty"), syscall.EISDIR},
		{f.Unlink(Root, "x"), syscall.ENOENT},
		{f.Rmdir(Root, "file"), syscall.ENOTDIR},
		{f.Rmdir(Root, "dir"), syscall.ENOTEMPTY},
		{f.Rename(Root, "dir", sub, "x", 0), syscall.EINVAL},
		{f.Rename(dir, "sub", Root, "dir", unix.RENAME_EXCHANGE), syscall.EINVAL},
		{f.Rename(dir, "sub", Root, "dir", 0), syscall.ENOTEMPTY},
		{f.Rename(Root, "file", Root, "empty", 0), syscall.EISDIR},
		{f.Rename(Root, "empty", Root, "file", 0), syscall.ENOTDIR},
		{f.Rename(Root, "file", Root, "dir", unix.RENAME_NOREPLACE), syscall.EEXIST},
		{f.Rename(Root, "file", Root, "x", unix.RENAME_EXCHANGE), syscall.ENOENT},
		{f.Rename(Root, "file", Root, "x", unix.RENAME_WHITEOUT|unix.RENAME_EXCHANGE), syscall.EINVAL},
	} {
		equal(t, fmt.Sprint("the error of case ", i), c.got, c.want)
	}
	equal(t, "the attributes", [...]Attr{f.attr(Root), f.attr(dir), f.attr(sub), f.attr(file)}, before)
}

func TestRenameKeepsLinkCountsAndParents(t *testing.T) {
	f := newFixture(t)
	a, b := f.mkdir(Root, "a"), f.mkdir(Root, "b")
	sub, file, replaced := f.mkdir(a, "sub"), f.create(b, "file", 0o666), f.mkdir(a, "replaced")

	f.ok(f.Rename(a, "sub", b, "file", unix.RENAME_EXCHANGE))
	equal(t, "the names", [...]Ino{f.lookup(a, "sub"), f.lookup(b, "file"), f.lookup(sub, "..")}, [...]Ino{file, sub, b})
	equal(t, "the links", [...]uint32{f.attr(a).Nlink, f.attr(b).Nlink}, [...]uint32{3, 3})

	f.ok(f.Rename(b, "file", a, "replaced", 0))
	equal(t, "the links", [...]uint32{f.attr(a).Nlink, f.attr(b).Nlink}, [...]uint32{3, 2})
	f.fails(errorOf(f.GetAttr(replaced)), syscall.ESTALE)

	f.ok(errorOf(f.Link(file, b, "twin")))
	f.ok(f.Rename(a, "sub", b, "twin", 0))
	paths, err := f.Paths([]Ino{file, sub}, 10)
	f.ok(err)
	equal(t, "the paths", strings.Join(paths, " "), "a/replaced a/sub b/twin")

	for _, err := range []error{f.Unlink(a, "sub"), f.Unlink(b, "twin"), f.Rmdir(a, "replaced"), f.Rmdir(Root, "a"), f.Rmdir(Root, "b")} {
		f.ok(err)
	}
	f.wantOnlyRoot()
	if again := f.create(Root, "again", 0); again <= replaced {
		t.Fatalf("inode number %d was used again", again)
	}
}

func TestAListingShowsLastingEntriesOnceWhileOthersChange(t *testing.T) {
	f := newFixture(t)
	for i := range 200 {
		f.create(Root, fmt.Sprint("lasting", i), 0o600)
		f.create(Root, fmt.Sprint("passing", i), 0o600)
	}
	seen := map[string]int{}
	for i, cookie := 0, int64(0); ; i++ {
		page, err := f.ReadDir(Root, cookie, 1+i%7, true)
		f.ok(err)
		if len(page) == 0 {
			break
		}
		for _, e := range page {
			seen[e.Name]++
			cookie = e.Cookie
			if e.Name[0] != '.' {
				equal(t, "the attributes of "+e.Name, e.Attr, f.attr(e.Ino))
			}
		}
		f.ok(f.Rename(Root, fmt.Sprint("passing", i), Root, fmt.Sprint("renamed", i), 0))
	}
	equal(t, "the count of dots", [...]int{seen["."], seen[".."]}, [...]int{1, 1})
	for i := range 200 {
		equal(t, fmt.Sprint("the count of lasting", i), seen[fmt.Sprint("lasting", i)], 1)
	}
}

func TestANamelessFileLivesExactlyAsLongAsItIsHeld(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "file", 0o600)
	f.Hold(file)
	f.Hold(file)
	f.ok(f.Unlink(Root, "file"))
	f.write(file, "still here", 0)
	f.ok(f.SetXattr(file, "user.a", nil, 0))
	f.ok(f.ReapOrphans())
	equal(t, "reaping after one of two", f.Forget(file, 1), false)
	equal(t, "the content", f.content(file), "still here")
	equal(t, "reaping after the last", f.Forget(file, 1), true)
	f.ok(f.Reap(file))
	f.wantOnlyRoot()

	f.ok(errorOf(f.Tmpfile(Root, Node{})))
	f.ok(f.ForgetAll())
	f.wantOnlyRoot()
}

func TestACrashKeepsATmpfileOnlyIfItWasLinked(t *testing.T) {
	f := newFixture(t)
	var files [2]Attr
	for i := range files {
		var err error
		files[i], err = f.Tmpfile(Root, Node{Mode: 0o600})
		f.ok(err)
		f.write(files[i].Ino, "text", 0)
	}
	f.ok(errorOf(f.Link(files[0].Ino, Root, "kept")))
	f.remount(f.store)
	f.ok(f.ReapOrphans())
	equal(t, "the content", f.content(f.lookup(Root, "kept")), "text")
	f.ok(f.Unlink(Root, "kept"))
	f.wantOnlyRoot()
}

func TestNothingCanBeMadeInARemovedDirectory(t *testing.T) {
	f := newFixture(t)
	dir := f.mkdir(Root, "dir")
	f.Hold(dir)
	f.ok(f.Rmdir(Root, "dir"))
	equal(t, "the links", f.attr(dir).Nlink, 0)
	f.fails(errorOf(f.Create(dir, "x", Node{})), syscall.ENOENT)
}

func TestAFullVolumeStillRenamesTruncatesAndRemoves(t *testing.T) {
	f := newFixture(t)
	file := f.create(Root, "a", 0o600)
	f.write(file, "text", 0)
	f.log.full = true
	f.fails(errorOf(f.Create(Root, "b", Node{})), syscall.ENOSPC)
	f.ok(f.Rename(Root, "a", Root, "b", 0))
	f.ok(errorOf(f.SetAttr(file, Change{Size: new(int64(1))})))
	f.ok(f.Unlink(Root, "b"))
	f.wantOnlyRoot()
}

func TestSpecialFilesAndExtremeTimesAreKept(t *testing.T) {
	f := newFixture(t)
	link, err := f.Create(Root, "\xff\n", Node{Mode: syscall.S_IFLNK, Umask: 0o077, Target: "../\xfe"})
	f.ok(err)
	target, err := f.Readlink(f.lookup(Root, "\xff\n"))
	f.ok(err)
	equal(t, "the link", fmt.Sprintf("%q %d %o", target, link.Size, link.Mode), `"../\xfe" 4 120777`)

	device, err := f.Create(Root, "device", Node{Mode: syscall.S_IFBLK | 0o600, Rdev: math.MaxUint32})
	f.ok(err)
	early, late := Time{Sec: math.MinInt64, Nsec: 1}, Time{Sec: math.MaxInt64, Nsec: 999_999_999}
	f.ok(errorOf(f.SetAttr(device.Ino, Change{Atime: &early, Mtime: &late, Ctime: &early})))
	device.Atime, device.Mtime, device.Ctime = early, late, early
	equal(t, "the device", f.attr(device.Ino), device)
	equal(t, "its number", device.Rdev, math.MaxUint32)
}

func TestASetgidDirectoryPassesOnItsGroup(t *testing.T) {
	f := newFixture(t)
	f.ok(errorOf(f.SetAttr(Root, Change{Mode: new(uint32(0o2777)), GID: new(uint32(44))})))
	dir, file := f.attr(f.mkdir(Root, "dir")), f.attr(f.create(Root, "file", 0o666))
	equal(t, "modes and groups", fmt.Sprintf("%o %d %o %d", dir.Mode, dir.GID, file.Mode, file.GID), "42755 44 100644 44")
}
