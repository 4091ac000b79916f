package tree

import (
	"errors"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/space"
	"github.com/msrfs/msrfs/internal/stripelog"
	"github.com/msrfs/msrfs/metadata"
)

const testSegmentBytes = 1000

// memoryLog keeps data in memory, cut into small segments.
type memoryLog struct {
	mu              sync.Mutex
	bytes           []byte
	reads, readings int
	// full refuses new inodes.
	full bool
	// admissions, unless negative, is how many more changes are let in.
	admissions int
	store      *metadata.Store
	// largestUpdate is the most memory that the changes of one update have taken.
	largestUpdate int
	lastClass     space.Class
}

func (l *memoryLog) Append(p []byte, _ stripelog.Source) (stripelog.Stored, error) {
	l.mu.Lock()
	var spans []metadata.Span
	for at, end := int64(len(l.bytes)), int64(len(l.bytes)+len(p)); at < end; {
		n := min(end-at, testSegmentBytes-at%testSegmentBytes)
		spans = append(spans, metadata.Span{Segment: metadata.SegmentID(at / testSegmentBytes), Offset: at % testSegmentBytes, Length: n})
		at += n
	}
	l.bytes = append(l.bytes, p...)
	l.mu.Unlock()
	return stripelog.Stored{Spans: spans}, nil
}

func (l *memoryLog) Read(s metadata.Span, p []byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reads++
	copy(p, l.bytes[int64(s.Segment)*testSegmentBytes+s.Offset:][:s.Length])
	return nil
}

func (l *memoryLog) Update(c space.Class, fn func(*metadata.Tx) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.admissions == 0 {
		return syscall.EIO
	}
	l.admissions--
	l.lastClass = c
	before := l.store.PendingBytes()
	defer func() { l.largestUpdate = max(l.largestUpdate, l.store.PendingBytes()-before) }()
	return l.store.Update(func(tx *metadata.Tx) error {
		inodes, _ := tx.InodeCount()
		err := fn(tx)
		if after, _ := tx.InodeCount(); l.full && c == space.Grows && after > inodes {
			return syscall.ENOSPC
		}
		return err
	})
}

func (l *memoryLog) BeginRead() catalog.Reading {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.readings++
	return catalog.Reading{}
}

// Fits grants a mebibyte, less what files take.
func (l *memoryLog) Fits(bytes int64) error {
	return l.store.View(func(tx *metadata.Tx) error {
		usages, err := tx.Usages()
		for _, u := range usages {
			bytes += u.Bytes
		}
		if bytes > 1<<20 {
			return syscall.ENOSPC
		}
		return err
	})
}

// fixture is a tree whose short forms of operations fail the test on an error.
type fixture struct {
	*Tree
	t   *testing.T
	log *memoryLog
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	store, err := metadata.Open(metadata.Options{Manual: true})
	f := &fixture{t: t, log: &memoryLog{admissions: -1, store: store}}
	f.ok(err)
	t.Cleanup(func() { f.ok(store.Close()) })
	f.ok(store.Update(func(tx *metadata.Tx) error { return Init(tx, 0, 0) }))
	f.remount(store)
	return f
}

// remount forgets all that is not in the store.
func (f *fixture) remount(store *metadata.Store) {
	f.Tree = New(store, f.log)
	f.stepExtents = 3
	f.log.admissions = -1
}

func (f *fixture) ok(err error) {
	f.t.Helper()
	f.fails(err, nil)
}

func (f *fixture) fails(err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Fatalf("got error %v, want %v", err, want)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func (f *fixture) create(dir Ino, name string, mode uint32) Ino {
	f.t.Helper()
	attr, err := f.Create(dir, name, Node{Mode: mode, Umask: 0o022})
	f.ok(err)
	return attr.Ino
}

func (f *fixture) mkdir(dir Ino, name string) Ino { return f.create(dir, name, syscall.S_IFDIR|0o777) }

func (f *fixture) attr(ino Ino) Attr {
	f.t.Helper()
	attr, err := f.GetAttr(ino)
	f.ok(err)
	return attr
}

func (f *fixture) lookup(dir Ino, name string) Ino {
	f.t.Helper()
	attr, err := f.Lookup(dir, name)
	f.ok(err)
	return attr.Ino
}

func (f *fixture) write(ino Ino, text string, off int64) {
	f.t.Helper()
	f.ok(errorOf(f.Write(ino, []byte(text), off, 0)))
}

func (f *fixture) content(ino Ino) string {
	f.t.Helper()
	p := slices.Repeat([]byte{'?'}, int(f.attr(ino).Size)+1)
	n, err := f.Read(ino, p, 0)
	f.ok(err)
	return string(p[:n])
}

// wantOnlyRoot checks that no inode, extent or orphan is left behind.
func (f *fixture) wantOnlyRoot() {
	f.t.Helper()
	count, err := f.Count()
	f.ok(err)
	equal(f.t, "the count of inodes", count, 1)
	f.ok(f.store.View(func(tx *metadata.Tx) error {
		usages, err := tx.Usages()
		f.ok(err)
		equal(f.t, "the count of segments in use", len(usages), 0)
		orphans, err := tx.Orphans(0, 1)
		equal(f.t, "the count of orphans", len(orphans), 0)
		return err
	}))
}
