package frozen

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// What the frozen volumes hold. The archives depend on all that is in this file.

const (
	owner, group         = 1234, 5678
	mtimeSec, mtimeNsec  = -86400, 123456789
	xattrName, xattrText = "user.note", "kept\x00whole"
	pieceBytes           = 20000
	// Either secret opens an encrypted volume.
	firstSecret, secondSecret = "frozen, and no secret\n", "another \xff key"
)

// file is a regular file, unless its mode says otherwise.
type file struct {
	path string
	mode uint32
	// The pattern fills size bytes, in all but the holes.
	size  int
	holes [][2]int
	// noise is a range that does not compress. Its bytes and the extended attribute follow the edition.
	noise   [2]int
	edition byte
	// target is a symbolic link's. linkTo and cloneOf name earlier files.
	target, linkTo, cloneOf string
}

var files = []file{
	{path: "dir", mode: syscall.S_IFDIR | 0o1777},
	{path: "dir/large", mode: 0o644, size: 1_300_001},
	{path: "dir/empty", mode: 0o600},
	{path: "odd \xff\n name", mode: 0o4755, size: 1},
	{path: "symlink", mode: syscall.S_IFLNK | 0o777, target: "dir/large"},
	{path: "fifo", mode: syscall.S_IFIFO | 0o640},
	{path: "hardlink", mode: 0o644, size: 1_300_001, linkTo: "dir/large"},
	{path: "clone", mode: 0o644, size: 1_300_001, cloneOf: "dir/large"},
	{path: "sparse", mode: 0o644, size: 400_000, holes: [][2]int{{0, 5000}, {70_001, 200_000}, {390_000, 400_000}}},
	{path: "small", mode: 0o444, size: 3000},
}

// fewBytes is for the volumes with features, since an archive cannot shrink what is sealed.
var fewBytes = []file{
	{path: "dir", mode: syscall.S_IFDIR | 0o1777},
	{path: "dir/large", mode: 0o644, size: 150_001, noise: [2]int{60_000, 110_000}},
	{path: "dir/empty", mode: 0o600},
	{path: "odd \xff\n name", mode: 0o4755, size: 1},
	{path: "symlink", mode: syscall.S_IFLNK | 0o777, target: "dir/large"},
	{path: "fifo", mode: syscall.S_IFIFO | 0o640},
	{path: "hardlink", mode: 0o644, size: 150_001, noise: [2]int{60_000, 110_000}, linkTo: "dir/large"},
	{path: "clone", mode: 0o644, size: 150_001, noise: [2]int{60_000, 110_000}, cloneOf: "dir/large"},
	{path: "sparse", mode: 0o644, size: 40_000, holes: [][2]int{{0, 500}, {7001, 20_000}, {39_000, 40_000}}},
	{path: "small", mode: 0o444, size: 3000},
}

// A moment is a snapshot, and what it holds.
type moment struct {
	name  string
	files []file
}

// moments lead up to fewBytes.
var moments = []moment{
	{"first", []file{
		{path: "dir", mode: syscall.S_IFDIR | 0o755},
		{path: "dir/large", mode: 0o600, size: 150_001, noise: [2]int{70_000, 80_000}, edition: 1},
		{path: "dir/empty", mode: 0o600, size: 30_000},
		{path: "deleted", mode: 0o644, size: 25_000, noise: [2]int{0, 21_000}, edition: 2},
		{path: "old clone", mode: 0o644, size: 150_001, noise: [2]int{70_000, 80_000}, edition: 1, cloneOf: "dir/large"},
		{path: "fifo", mode: syscall.S_IFIFO | 0o640},
	}},
	{"second", []file{
		{path: "dir", mode: syscall.S_IFDIR | 0o1777},
		{path: "dir/large", mode: 0o644, size: 150_001, noise: [2]int{75_000, 90_000}, edition: 3},
		{path: "dir/empty", mode: 0o600, size: 30_000, holes: [][2]int{{1000, 22_000}}},
		{path: "old clone", mode: 0o644, size: 150_001, noise: [2]int{70_000, 80_000}, edition: 1},
		{path: "new clone", mode: 0o644, size: 150_001, noise: [2]int{70_000, 80_000}, edition: 1, cloneOf: "old clone"},
		{path: "hardlink", mode: 0o644, size: 150_001, noise: [2]int{75_000, 90_000}, edition: 3, linkTo: "dir/large"},
		{path: "symlink", mode: syscall.S_IFLNK | 0o777, target: "dir/large"},
		{path: "fifo", mode: syscall.S_IFIFO | 0o640},
	}},
}

func (f file) note() []byte {
	return append([]byte(xattrText), bytes.Repeat([]byte("'"), int(f.edition))...)
}

func (f file) regular() bool { return f.mode&syscall.S_IFMT == 0 }

// bytes differ from block to block, and compress well even as parity.
func (f file) bytes() []byte {
	var p []byte
	for block := 0; len(p) < f.size; block++ {
		p = append(p, bytes.Repeat(fmt.Appendf(nil, "%07d.%07d\n", f.size, block), 256)...)
	}
	_, _ = rand.NewChaCha8([32]byte{f.edition}).Read(p[f.noise[0]:f.noise[1]])
	for _, hole := range f.holes {
		clear(p[hole[0]:hole[1]])
	}
	return p[:f.size]
}

func verifyAll(t *testing.T, root string, live []file, snapshots []moment) {
	t.Helper()
	verifyContents(t, root, live)
	for _, m := range snapshots {
		verifyContents(t, filepath.Join(root, ".msrfs", "snapshots", m.name), m.files)
	}
}

func verifyContents(t *testing.T, root string, files []file) {
	t.Helper()
	inos := map[string]uint64{}
	for _, f := range files {
		path := filepath.Join(root, f.path)
		var st unix.Stat_t
		rig.Check(t, unix.Lstat(path, &st))
		inos[f.path] = st.Ino
		mode := f.mode
		if f.regular() {
			mode |= syscall.S_IFREG
			verifyRegular(t, path, f)
		}
		if st.Mode != mode || st.Uid != owner || st.Gid != group || st.Mtim != (unix.Timespec{Sec: mtimeSec, Nsec: mtimeNsec}) {
			t.Errorf("%q has the attributes %+v", f.path, st)
		}
		if target, _ := os.Readlink(path); target != f.target {
			t.Errorf("%q leads to %q", f.path, target)
		}
		if f.linkTo != "" && (st.Ino != inos[f.linkTo] || st.Nlink != 2) {
			t.Errorf("%q is not the second name of %q", f.path, f.linkTo)
		}
	}
	top, err := os.ReadDir(root)
	rig.Check(t, err)
	inner, err := os.ReadDir(filepath.Join(root, "dir"))
	rig.Check(t, err)
	if len(top)+len(inner) != len(files) {
		t.Errorf("the volume lists %v and %v", top, inner)
	}
}

func verifyRegular(t *testing.T, path string, f file) {
	t.Helper()
	got, err := os.ReadFile(path)
	rig.Check(t, err)
	if !bytes.Equal(got, f.bytes()) {
		t.Errorf("%q has the wrong bytes", path)
	}
	value := make([]byte, 64)
	if n, err := unix.Getxattr(path, xattrName, value); err != nil || !bytes.Equal(value[:n], f.note()) {
		t.Errorf("%q has the attribute %q, error %v", f.path, value, err)
	}
}
