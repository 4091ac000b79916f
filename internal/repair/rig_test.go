package repair_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

const (
	shardBytes = 128 << 10
	diskBytes  = 64 << 20
	// maxSteps is far more than any test needs, so reaching it means that a job loops.
	maxSteps = 500
)

// rig is a volume on fake disks, and the files that it should hold. No timer or worker
// runs, so only the test makes anything happen.
type rig struct {
	*testing.T
	*volume.Volume
	world  *fake.World
	opener disk.Opener
	paths  []string
	random *rand.ChaCha8
	files  map[string][]byte

	shardBytes int64
	spareAfter time.Duration
}

func at(i int) string { return fmt.Sprintf("/fake/d%d", i) }

func newRig(t *testing.T, disks, data, parity int) *rig {
	r := &rig{T: t, world: fake.New(1), random: rand.NewChaCha8([32]byte{}), files: map[string][]byte{}, shardBytes: shardBytes}
	r.opener = r.world.Open
	for i := range disks {
		r.paths = append(r.paths, r.blank(i))
	}
	_, err := volume.Format(volume.FormatOptions{Disks: r.paths, Open: r.opener, Data: data, Parity: parity})
	r.check(err)
	r.mount()
	return r
}

func (r *rig) blank(i int) string {
	r.world.Add(at(i), diskBytes)
	return at(i)
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) open(readOnly bool) {
	r.Helper()
	v, err := volume.Open(volume.Options{
		Disks: r.paths, Open: r.opener, Manual: true, ReadOnly: readOnly, Deadline: time.Minute, SpareAfter: r.spareAfter,
		ShardBytes: r.shardBytes, SubChunkBytes: 8 << 10,
	})
	r.check(err)
	r.Volume = v
	r.Cleanup(func() { _ = v.Close() })
}

func (r *rig) mount()   { r.Helper(); r.open(false) }
func (r *rig) unmount() { r.Helper(); r.check(r.Close()) }

// crash ends the mount with fake.World's Kill or PowerCut.
func (r *rig) crash(how func()) {
	how()
	_ = r.Close()
	r.world.Restart()
}

func (r *rig) ino(name string) tree.Ino {
	r.Helper()
	attr, err := r.Tree().Lookup(tree.Root, name)
	if errors.Is(err, syscall.ENOENT) {
		attr, err = r.Tree().Create(tree.Root, name, tree.Node{Mode: syscall.S_IFREG | 0o600})
	}
	r.check(err)
	return attr.Ino
}

// write makes a file, and does not commit.
func (r *rig) write(name string, size int) []byte {
	r.Helper()
	p := make([]byte, size)
	_, _ = r.random.Read(p)
	_, err := r.Tree().Write(r.ino(name), p, 0, 0)
	r.check(err)
	return p
}

// put makes a file that must last.
func (r *rig) put(name string, size int) {
	r.Helper()
	r.files[name] = r.write(name, size)
	r.check(r.Sync())
}

func (r *rig) remove(name string) {
	r.Helper()
	r.check(r.Tree().Unlink(tree.Root, name))
	delete(r.files, name)
}

func (r *rig) read(name string) error {
	r.Helper()
	got := make([]byte, len(r.files[name])+1)
	n, err := r.Tree().Read(r.ino(name), got, 0)
	if err == nil && !bytes.Equal(got[:n], r.files[name]) {
		r.Fatalf("%s read back wrong", name)
	}
	return err
}

func (r *rig) verify() {
	r.Helper()
	for name := range r.files {
		r.check(r.read(name))
	}
}

// work looks at the disks, and runs jobs until none is left that can run.
func (r *rig) work() {
	r.Helper()
	r.Tick()
	for steps := 0; r.Step(); steps++ {
		if steps == maxSteps {
			r.Fatalf("some job loops: %+v", r.Status())
		}
	}
}

func (r *rig) expect(want report.State) report.Status {
	r.Helper()
	s := r.Status()
	if s.State != want {
		r.Fatalf("the state is %s, want %s: %+v", s.State, want, s)
	}
	return s
}

// waitFor is `msrfs wait`, after which the state must be as given.
func (r *rig) waitFor(want report.State) report.Status {
	r.Helper()
	r.work()
	r.check(r.Wait(r.Context()))
	return r.expect(want)
}

// waitForQuiet demands full health, every file, and nothing to report.
func (r *rig) waitForQuiet() report.Status {
	r.Helper()
	s := r.waitFor(report.Healthy)
	if len(s.Problems) > 0 {
		r.Fatalf("status reports %q", s.Problems)
	}
	r.verify()
	return s
}

// contents is some of a disk's files by name.
type contents map[string][]byte

func (c contents) equal(other contents) bool { return maps.EqualFunc(c, other, bytes.Equal) }

func (r *rig) under(path, dir string) contents {
	files := contents{}
	for _, f := range r.world.Files(path) {
		if strings.HasPrefix(f.Name, dir) {
			files[f.Name] = r.world.ReadFile(path, f.Name)
		}
	}
	return files
}

func (r *rig) shards(path string) contents { return r.under(path, segment.Dir+"/") }

// newest names a disk's shard with the highest id.
func (r *rig) newest(path string) (name string) {
	for shard := range r.shards(path) {
		name = max(name, shard)
	}
	return name
}

// snapshot is files of every disk.
type snapshot map[string]contents

func (s snapshot) equal(other snapshot) bool { return maps.EqualFunc(s, other, contents.equal) }

func (r *rig) snapshot(dir string) snapshot {
	s := snapshot{}
	for _, path := range r.paths {
		s[path] = r.under(path, dir)
	}
	return s
}

func (r *rig) journals() snapshot  { return r.snapshot(journal.Dir + "/") }
func (r *rig) allShards() snapshot { return r.snapshot(segment.Dir + "/") }

// plant puts files on the disks behind the volume's back.
func (r *rig) plant(s snapshot) {
	r.Helper()
	for path, files := range s {
		b, err := r.world.Open(path, false)
		r.check(err)
		for name, data := range files {
			r.check(errors.Join(b.Create(name), b.Truncate(name, 0), b.WriteAt(name, data, 0), b.Sync(name)))
		}
		r.check(errors.Join(b.SyncDir(segment.Dir), b.SyncDir("."), b.Close()))
	}
}

// rot flips a bit in a block of each of a disk's shards, counted from their ends.
func (r *rig) rot(path string, block int) {
	for name, data := range r.shards(path) {
		r.world.FlipBit(path, name, int64(len(data)-block*disk.BlockBytes)*8-1)
	}
}

func setAside(s report.Status) (shards int) {
	for _, d := range s.Disks {
		shards += d.SetAsideShards
	}
	return shards
}
