package space_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

const (
	diskBytes  = 3 << 20
	shardBytes = 128 << 10
	pieceBytes = 16 << 10
	logBytes   = 64 << 10
)

// rig is a whole volume on small fake disks, since deleting needs all of it.
type rig struct {
	*testing.T
	*volume.Volume
	world  *fake.World
	paths  []string
	random *rand.ChaCha8
	// quota makes the disks show far more space than they give.
	quota bool
	// refuseStripes has the first disk find no space for stripes, even where it was reserved.
	refuseStripes atomic.Bool
	// shardBytes counts from the next mount on. Zero leaves it to the volume.
	shardBytes int64
	// kept is the content of the file of that name.
	kept []byte
}

func newRig(t *testing.T, data, parity int, quota bool, capacities ...int64) *rig {
	r := &rig{T: t, world: fake.New(1), random: rand.NewChaCha8([32]byte{}), quota: quota, shardBytes: shardBytes}
	for i, capacity := range capacities {
		r.paths = append(r.paths, fmt.Sprintf("/fake/d%d", i))
		r.world.Add(r.paths[i], capacity)
	}
	_, err := volume.Format(volume.FormatOptions{Disks: r.paths, Open: r.world.Open, Data: data, Parity: parity})
	r.check(err)
	r.open()
	return r
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) open() {
	r.Helper()
	open := func(path string, create bool) (disk.Backend, error) {
		b, err := r.world.Open(path, create)
		if err == nil && path == r.paths[0] {
			b = refusing{b, &r.refuseStripes}
		}
		if err != nil || !r.quota {
			return b, err
		}
		return underQuota{b}, nil
	}
	v, err := volume.Open(volume.Options{
		Disks: r.paths, Open: open, Manual: true, Deadline: time.Minute,
		ShardBytes: r.shardBytes, SubChunkBytes: 8 << 10, JournalBytes: logBytes,
	})
	r.check(err)
	r.Volume = v
	r.Cleanup(func() { _ = v.Close() })
}

func (r *rig) remount() {
	r.Helper()
	r.check(r.Close())
	r.open()
}

type refusing struct {
	disk.Backend
	now *atomic.Bool
}

func (r refusing) WriteBlocks(name string, t disk.Table, first int, p []byte) error {
	if r.now.Load() {
		return syscall.ENOSPC
	}
	return r.Backend.WriteBlocks(name, t, first, p)
}

// underQuota is a disk whose capacity is a quota on a large filesystem.
type underQuota struct{ disk.Backend }

func (q underQuota) Probe() (disk.Probe, error) {
	p, err := q.Backend.Probe()
	p.TotalBytes, p.FreeBytes = 1<<40, 1<<39
	return p, err
}

func (q underQuota) Reserve(name string, size int64) error {
	return asQuota(q.Backend.Reserve(name, size))
}

func (q underQuota) WriteAt(name string, p []byte, off int64) error {
	return asQuota(q.Backend.WriteAt(name, p, off))
}

func asQuota(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return syscall.EDQUOT
	}
	return err
}

func (r *rig) noise(size int) []byte {
	p := make([]byte, size)
	_, _ = r.random.Read(p)
	return p
}

// longName does not compress.
func (r *rig) longName() string {
	return strings.NewReplacer("/", "_", "\x00", "_").Replace(string(r.noise(200)))
}

func (r *rig) create(name string) tree.Ino {
	r.Helper()
	attr, err := r.Tree().Create(tree.Root, name, tree.Node{Mode: syscall.S_IFREG | 0o600})
	r.check(err)
	return attr.Ino
}

func (r *rig) ino(name string) tree.Ino {
	r.Helper()
	attr, err := r.Tree().Lookup(tree.Root, name)
	r.check(err)
	return attr.Ino
}

// untilFull repeats a change until it is refused for want of room, or limit times. It
// returns how many were accepted.
func (r *rig) untilFull(limit int, change func(i int) error) int {
	r.Helper()
	for i := range limit {
		err := change(i)
		if errors.Is(err, syscall.ENOSPC) {
			return i
		}
		r.check(err)
	}
	return limit
}

// interleave writes up to limit pieces to the files "kept" and "doomed" in turn, so that
// only compaction can free the space of one.
func (r *rig) interleave(limit int) {
	r.Helper()
	files := [2]tree.Ino{r.create("kept"), r.create("doomed")}
	r.untilFull(limit, func(i int) error {
		p := r.noise(pieceBytes)
		_, err := r.Tree().Write(files[i%2], p, int64(i/2*pieceBytes), 0)
		if err == nil && i%2 == 0 {
			r.kept = append(r.kept, p...)
		}
		return err
	})
	r.check(r.Sync())
}

// write puts this much in a new file.
func (r *rig) write(name string, size int64) {
	r.Helper()
	ino := r.create(name)
	for off := int64(0); off < size; off += pieceBytes {
		_, err := r.Tree().Write(ino, r.noise(pieceBytes), off, 0)
		r.check(err)
	}
	r.check(r.Sync())
}

func (r *rig) verify() {
	r.Helper()
	got := make([]byte, len(r.kept))
	_, err := r.Tree().Read(r.ino("kept"), got, 0)
	if r.check(err); !bytes.Equal(got, r.kept) {
		r.Fatal("the file that was kept reads back wrong")
	}
	if s := r.Status(); s.State != report.Healthy {
		r.Fatalf("the status is %+v", s)
	}
}

// squeeze is another program that takes all the free space.
func (r *rig) squeeze() {
	for _, path := range r.paths {
		r.world.SetCapacity(path, r.world.UsedBytes(path))
	}
}

func (r *rig) problems() string { return strings.Join(r.Status().Problems, "\n") }
