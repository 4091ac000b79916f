package volume

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

// rig is a volume on fake disks, and the files that it should hold.
type rig struct {
	*testing.T
	*Volume
	world  *fake.World
	paths  []string
	random *rand.ChaCha8
	files  map[string][]byte
	// spareAfter applies from the next open on.
	spareAfter time.Duration
}

func diskPath(i int) string { return fmt.Sprintf("/fake/d%d", i) }

func newRig(t *testing.T, disks, data, parity int, capacity int64) *rig {
	r := &rig{T: t, world: fake.New(1), random: rand.NewChaCha8([32]byte{}), files: map[string][]byte{}}
	for i := range disks {
		r.paths = append(r.paths, diskPath(i))
		r.world.Add(diskPath(i), capacity)
	}
	_, err := Format(FormatOptions{Disks: r.paths, Open: r.world.Open, Data: data, Parity: parity})
	r.check(err)
	r.open(r.paths...)
	return r
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) tryOpen(paths ...string) error {
	return r.tryWith(Options{Disks: paths, SpareAfter: r.spareAfter})
}

func (r *rig) tryWith(o Options) error {
	o.Open, o.Manual, o.Deadline, o.ShardBytes, o.SubChunkBytes = r.world.Open, true, time.Minute, 256<<10, 8<<10
	v, err := Open(o)
	if err == nil {
		r.Volume = v
		r.Cleanup(func() { _ = v.Close() })
	}
	return err
}

func (r *rig) open(paths ...string) {
	r.Helper()
	r.check(r.tryOpen(paths...))
}

func (r *rig) ino(name string) tree.Ino {
	r.Helper()
	attr, err := r.Tree().Lookup(tree.Root, name)
	if err != nil {
		attr, err = r.Tree().Create(tree.Root, name, tree.Node{Mode: syscall.S_IFREG | 0o600})
	}
	r.check(err)
	return attr.Ino
}

func (r *rig) tryAppend(name string, size int) error {
	p := make([]byte, size)
	_, _ = r.random.Read(p)
	_, err := r.Tree().Write(r.ino(name), p, int64(len(r.files[name])), 0)
	if err == nil {
		r.files[name] = append(r.files[name], p...)
	}
	return err
}

func (r *rig) append(name string, size int) {
	r.Helper()
	r.check(r.tryAppend(name, size))
}

func (r *rig) remove(name string) {
	r.Helper()
	r.check(r.Tree().Unlink(tree.Root, name))
	delete(r.files, name)
}

func (r *rig) verify() {
	r.Helper()
	for name, want := range r.files {
		got := make([]byte, len(want)+1)
		n, err := r.Tree().Read(r.ino(name), got, 0)
		if r.check(err); !bytes.Equal(got[:n], want) {
			r.Fatalf("%s read back wrong", name)
		}
	}
}

// waitFor waits for background work, and checks the files and the state.
func (r *rig) waitFor(want report.State) report.Status {
	r.Helper()
	r.check(r.Wait(r.Context()))
	s := r.Status()
	if s.State != want {
		r.Fatalf("the state is %s, want %s: %+v", s.State, want, s)
	}
	if want != report.Failed && want != report.Damaged {
		r.verify()
	}
	return s
}
