package extract

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/metadata"
)

// lostByte marks data that the log cannot read.
const lostByte = 0xee

type memoryLog struct {
	bytes []byte
	store *metadata.Store
}

func (l *memoryLog) Append(p []byte, _ stripelog.Source) (stripelog.Stored, error) {
	l.bytes = append(l.bytes, p...)
	return stripelog.Stored{Spans: []metadata.Span{{Segment: 1, Offset: int64(len(l.bytes) - len(p)), Length: int64(len(p))}}}, nil
}

func (l *memoryLog) Read(s metadata.Span, p []byte) error {
	copy(p, l.bytes[s.Offset:][:s.Length])
	if bytes.IndexByte(p[:s.Length], lostByte) >= 0 {
		return unix.EIO
	}
	return nil
}

func (*memoryLog) BeginRead() catalog.Reading { return catalog.Reading{} }
func (*memoryLog) Fits(int64) error           { return nil }

func (l *memoryLog) Update(_ space.Class, fn func(*metadata.Tx) error) error {
	return l.store.Update(fn)
}

type fixture struct {
	*tree.Tree
	t   *testing.T
	out string
}

func newFixture(t *testing.T) *fixture {
	store, err := metadata.Open(metadata.Options{Manual: true})
	f := &fixture{t: t, out: t.TempDir()}
	f.ok(err)
	t.Cleanup(func() { f.ok(store.Close()) })
	f.ok(store.Update(func(tx *metadata.Tx) error { return tree.Init(tx, uint32(os.Geteuid()), uint32(os.Getegid())) }))
	f.Tree = tree.New(store, &memoryLog{store: store})
	return f
}

func (f *fixture) ok(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) create(dir tree.Ino, name string, node tree.Node, content []byte) tree.Ino {
	f.t.Helper()
	node.UID, node.GID = uint32(os.Geteuid()), uint32(os.Getegid())
	attr, err := f.Create(dir, name, node)
	f.ok(err)
	if content != nil {
		_, err = f.Write(attr.Ino, content, 0, 0)
		f.ok(err)
	}
	return attr.Ino
}

func (f *fixture) extract(ctx context.Context) (problems map[string]string, err error) {
	dir, err := os.Open(f.out)
	f.ok(err)
	defer func() { f.ok(dir.Close()) }()
	problems = map[string]string{}
	_, err = Copy(ctx, f.Tree, dir, Options{
		Problem:  func(path string, cause error) { problems[path] = cause.Error() },
		Progress: func(Totals) {},
	})
	return problems, err
}

func (f *fixture) stat(name string) (stat unix.Stat_t) {
	f.t.Helper()
	f.ok(unix.Lstat(filepath.Join(f.out, name), &stat))
	return stat
}

func (f *fixture) names() string {
	entries, err := os.ReadDir(f.out)
	f.ok(err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return strings.Join(names, " ")
}

func TestACopyKeepsModesTimesLinksAndHoles(t *testing.T) {
	f := newFixture(t)
	dir := f.create(tree.Root, "dir", tree.Node{Mode: unix.S_IFDIR | 0o1750}, nil)
	file := f.create(dir, "odd\xff\n", tree.Node{Mode: 0o4755}, []byte("start"))
	_, err := f.Write(file, []byte("middle"), 32<<20, 0)
	f.ok(err)
	_, err = f.Link(file, tree.Root, "hard")
	f.ok(err)
	link := f.create(tree.Root, "soft", tree.Node{Mode: unix.S_IFLNK | 0o777, Target: "../nowhere"}, nil)
	f.create(tree.Root, "pipe", tree.Node{Mode: unix.S_IFIFO | 0o640}, nil)
	_, err = f.SetAttr(file, tree.Change{Size: new(int64(64 << 20))})
	f.ok(err)
	for _, ino := range []tree.Ino{tree.Root, dir, file, link} {
		_, err = f.SetAttr(ino, tree.Change{Mtime: &tree.Time{Sec: 1e9, Nsec: 123}})
		f.ok(err)
	}

	if problems, err := f.extract(t.Context()); err != nil || len(problems) > 0 {
		t.Fatal(problems, err)
	}
	if got := f.names(); got != "dir hard pipe soft" {
		t.Errorf("the copy holds %s", got)
	}
	for _, name := range []string{".", "dir", "hard", "soft"} {
		if got := f.stat(name).Mtim; got != (unix.Timespec{Sec: 1e9, Nsec: 123}) {
			t.Errorf("%s has mtime %v", name, got)
		}
	}
	for name, want := range map[string]uint32{"dir": unix.S_IFDIR | 0o1750, "hard": unix.S_IFREG | 0o4755, "pipe": unix.S_IFIFO | 0o640} {
		if got := f.stat(name).Mode; got != want {
			t.Errorf("%s has mode %o, want %o", name, got, want)
		}
	}
	if hard := f.stat("hard"); hard.Ino != f.stat("dir/odd\xff\n").Ino || hard.Nlink != 2 || hard.Size != 64<<20 || hard.Blocks*512 > 16<<20 {
		t.Errorf("the linked, sparse file is %+v", hard)
	}
	content, err := os.ReadFile(filepath.Join(f.out, "hard"))
	if err != nil || string(content[:6]) != "start\x00" || string(content[32<<20:][:7]) != "middle\x00" {
		t.Errorf("the content is wrong: %v", err)
	}
	if target, err := os.Readlink(filepath.Join(f.out, "soft")); err != nil || target != "../nowhere" {
		t.Errorf("the link leads to %q, %v", target, err)
	}
}

func TestADamagedFileKeepsItsReadablePartsUnderAnotherName(t *testing.T) {
	f := newFixture(t)
	content := bytes.Repeat([]byte("sound"), 200_000)
	content[300_000] = lostByte
	long := strings.Repeat("n", tree.MaxNameBytes)
	for name, content := range map[string][]byte{"hurt": content, long: content, "twin": content, "twin.partial": []byte("mine"), "gone": {lostByte}} {
		f.create(tree.Root, name, tree.Node{Mode: 0o644}, content)
	}

	problems, err := f.extract(t.Context())
	if err != nil || len(problems) != 4 || !strings.Contains(problems["hurt"], "4096 of 1000000 bytes (299008-303103)") || problems["gone"] == "" {
		t.Fatal(problems, err)
	}
	clear(content[299008:303104])
	for _, name := range []string{"hurt", long, "twin"} {
		_, saved, _ := strings.Cut(problems[name], "the rest is in ")
		if got, err := os.ReadFile(filepath.Join(f.out, saved)); err != nil || saved == name || !bytes.Equal(got, content) {
			t.Errorf("%s does not hold the readable parts of %s: %v", saved, name, err)
		}
	}
	if got, err := os.ReadFile(filepath.Join(f.out, "twin.partial")); err != nil || string(got) != "mine" || len(strings.Fields(f.names())) != 4 {
		t.Errorf("twin.partial holds %q, %v, among %s", got, err, f.names())
	}
}

func TestNoPathIsTooLong(t *testing.T) {
	f := newFixture(t)
	dir, name := tree.Root, strings.Repeat("d", 250)
	for range 20 {
		dir = f.create(dir, name, tree.Node{Mode: unix.S_IFDIR | 0o755}, nil)
	}
	_, err := f.Link(f.create(dir, "deep", tree.Node{Mode: 0o644}, []byte("x")), tree.Root, "shallow")
	f.ok(err)
	if problems, err := f.extract(t.Context()); err != nil || len(problems) > 0 || f.stat("shallow").Nlink != 2 {
		t.Fatal(problems, err)
	}
}

func TestAnInterruptedCopyIsNoSuccess(t *testing.T) {
	f := newFixture(t)
	f.create(tree.Root, "file", tree.Node{Mode: 0o644}, []byte("x"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := f.extract(ctx); !errors.Is(err, context.Canceled) || f.names() != "" {
		t.Fatalf("got %v, and %q", err, f.names())
	}
}
