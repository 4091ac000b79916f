package posix

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

func TestNames(t *testing.T) {
	cases{
		"TakeAnyBytes":              namesTakeAnyBytes,
		"ListingSurvivesChanges":    listingSurvivesChanges,
		"RenameFlags":               renameFlags,
		"TmpfileCanBeLinked":        tmpfileCanBeLinked,
		"AMissingNameCanAppear":     aMissingNameCanAppear,
		"AnUnlinkedFileStaysUsable": anUnlinkedFileStaysUsable,
	}.run(t, rig.Mounted(t, 4))
}

func namesTakeAnyBytes(t *testing.T, dir string) {
	var name []byte
	for b := 1; b < 256; b++ {
		name = append(name, byte(b))
	}
	longest := strings.Replace(string(name), "/", "_", 1)
	put(t, dir+"/"+longest, nil)
	entries, err := os.ReadDir(dir)
	rig.Check(t, err)
	want(t, "the listed name", entries[0].Name(), longest)
	wantErrno(t, "256 bytes", unix.Mkdir(dir+"/x"+longest, 0o755), unix.ENAMETOOLONG)
}

func listingSurvivesChanges(t *testing.T, dir string) {
	const files = 1500
	for i := range files {
		put(t, fmt.Sprint(dir, "/old", i), nil)
	}
	seen, listing := map[string]int{}, open(t, dir, os.O_RDONLY)
	for round := 0; ; round++ {
		names, err := listing.Readdirnames(50)
		if errors.Is(err, io.EOF) {
			break
		}
		rig.Check(t, err)
		for _, name := range names {
			seen[name]++
		}
		rig.Check(t, os.Remove(filepath.Join(dir, names[0])))
		put(t, fmt.Sprint(dir, "/new", round), nil)
	}
	for i := range files {
		want(t, fmt.Sprint("times that old", i, " was listed"), seen[fmt.Sprint("old", i)], 1)
	}
	entries, err := os.ReadDir(dir)
	rig.Check(t, err)
	want(t, "entries afterwards", len(entries), files)
}

func renameFlags(t *testing.T, dir string) {
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, dir+from, unix.AT_FDCWD, dir+to, flags)
	}
	put(t, dir+"/file", []byte("text"))
	rig.Check(t, os.MkdirAll(dir+"/sub/dir", 0o755))
	wantErrno(t, "NOREPLACE", rename("/file", "/sub/dir", unix.RENAME_NOREPLACE), unix.EEXIST)
	wantErrno(t, "WHITEOUT", rename("/file", "/other", unix.RENAME_WHITEOUT|unix.RENAME_EXCHANGE), unix.EINVAL)
	rig.Check(t, rename("/file", "/sub/dir", unix.RENAME_EXCHANGE))
	rig.Check(t, rename("/sub/dir", "/sub/moved", unix.RENAME_NOREPLACE))
	wantContent(t, dir+"/sub/moved", []byte("text"))
	want(t, "links to the directory that gained one", stat(t, dir).Nlink, 4)
	want(t, "links to the directory that lost one", stat(t, dir+"/sub").Nlink, 2)
}

func tmpfileCanBeLinked(t *testing.T, dir string) {
	f := open(t, dir, os.O_RDWR|unix.O_TMPFILE)
	writeAt(t, f, []byte("text"), 0)
	rig.Check(t, unix.Linkat(int(f.Fd()), "", unix.AT_FDCWD, dir+"/named", unix.AT_EMPTY_PATH))
	rig.Check(t, f.Close())
	wantContent(t, dir+"/named", []byte("text"))
	want(t, "links", stat(t, dir+"/named").Nlink, 1)
}

func aMissingNameCanAppear(t *testing.T, dir string) {
	put(t, dir+"/source", nil)
	for name, appear := range map[string]func(from, to string) error{"link": os.Link, "symlink": os.Symlink} {
		wantErrno(t, name, unix.Access(dir+"/"+name, unix.F_OK), unix.ENOENT)
		rig.Check(t, errors.Join(appear(dir+"/source", dir+"/"+name), unix.Access(dir+"/"+name, unix.F_OK)))
	}
}

func anUnlinkedFileStaysUsable(t *testing.T, dir string) {
	f, data := create(t, dir+"/file"), rig.Bytes(1, 300*rig.KiB)
	rig.Check(t, os.Remove(f.Name()))
	writeAt(t, f, data, 0)
	rig.Check(t, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)))
	got, err := io.ReadAll(f)
	rig.Check(t, err)
	want(t, "the content is intact", string(got) == string(data), true)
}

func TestAttributesSurviveARemount(t *testing.T) {
	inBothModes(t, func(t *testing.T, v *rig.Volume) {
		for name, mode := range map[string]uint32{"char": unix.S_IFCHR, "block": unix.S_IFBLK, "fifo": unix.S_IFIFO, "socket": unix.S_IFSOCK, "file": unix.S_IFREG} {
			rig.Check(t, unix.Mknod(v.Path(name), mode|0o640, int(unix.Mkdev(4000, 1_000_000))))
		}
		rig.Check(t, errors.Join(os.Mkdir(v.Path("dir"), 0o755), unix.Chmod(v.Path("dir"), 0o7777), os.Symlink("target", v.Path("link"))))
		times := []unix.Timespec{{Sec: -1, Nsec: 1}, {Sec: -1 << 40, Nsec: 999_999_999}, {Sec: 1 << 34, Nsec: 5}, {Sec: math.MaxInt64}, {Sec: math.MinInt64}}
		for i, at := range times {
			path := v.Path(fmt.Sprint("time", i))
			put(t, path, []byte("text"))
			rig.Check(t, unix.UtimesNano(path, []unix.Timespec{at, at}))
		}
		entries, err := os.ReadDir(v.Mnt)
		rig.Check(t, err)
		before := map[string]unix.Stat_t{}
		for _, e := range entries {
			before[e.Name()] = stat(t, v.Path(e.Name()))
		}
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, v.Path("dir"), 0)
		rig.Check(t, err)

		v.Remount()
		// This is how an NFS server finds a file that the kernel no longer knows.
		fd, err := unix.OpenByHandleAt(int(open(t, v.Mnt, os.O_RDONLY).Fd()), handle, unix.O_RDONLY|unix.O_CLOEXEC)
		rig.Check(t, errors.Join(err, unix.Close(fd)))
		for name, was := range before {
			now := stat(t, v.Path(name))
			now.Dev = was.Dev
			want(t, name, now, was)
		}
		want(t, "the directory's mode", before["dir"].Mode, unix.S_IFDIR|0o7777)
		want(t, "the device number", before["char"].Rdev, unix.Mkdev(4000, 1_000_000))
		for i, at := range times {
			s := before[fmt.Sprint("time", i)]
			want(t, "atime and mtime", [2]unix.Timespec{s.Atim, s.Mtim}, [2]unix.Timespec{at, at})
		}
	})
}
