package volume

import (
	"bytes"
	"context"
	"math/rand/v2"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/seal"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/tree"
)

func (r *rig) writeAt(name string, p []byte, off int) {
	r.Helper()
	_, err := r.Tree().Write(r.ino(name), p, int64(off), 0)
	r.check(err)
	content := append(bytes.Clone(r.files[name]), make([]byte, max(0, off+len(p)-len(r.files[name])))...)
	copy(content[off:], p)
	r.files[name] = content
}

// A file's last extent lies in its inode, and may come before the records of another moment's.
func TestAShortFileAndALongOneDifferBeforeTheLongOnesExtents(t *testing.T) {
	r, replica := newRig(t, 3, 2, 1, fake.DefaultCapacity), newRig(t, 2, 1, 1, fake.DefaultCapacity)
	lengthen := func() {
		_, err := r.Tree().SetAttr(r.ino("file"), tree.Change{Size: new(int64(0))})
		r.check(err)
		r.files["file"] = nil
		r.writeAt("file", []byte("second"), 1000)
		r.writeAt("file", []byte("third"), 2000)
	}
	r.writeAt("file", []byte("first"), 0)
	r.snapshot("short")
	lengthen()
	r.snapshot("long")
	r.replicateTo(replica)
	replica.files = r.files
	replica.verify()

	for _, name := range []string{"short", "long"} {
		_, err := r.Snapshots().Rollback(name)
		r.check(err)
	}
	r.verify()
}

func TestAReplicaIsForgottenWithTheLastSnapshot(t *testing.T) {
	r := newRig(t, 3, 2, 1, fake.DefaultCapacity)
	r.append("file", 100)
	r.snapshot("first")
	target, err := newRig(t, 2, 1, 1, fake.DefaultCapacity).Snapshots().Describe()
	r.check(err)
	_, err = r.Snapshots().Replicate(context.Background(), new(bytes.Buffer), target, func(_, _ int64) {})
	r.check(err)
	r.check(r.Snapshots().Delete(r.snapshots()))
	r.check(r.engine().View(func(tx *engine.Tx) error {
		bases, err := history.AllBases(tx)
		if len(bases) > 0 {
			t.Errorf("the bases %v are left", bases)
		}
		return err
	}))
}

func TestRecompressingCoversAFileThatIsDefragmentedFirst(t *testing.T) {
	r := newRig(t, 3, 2, 1, fake.DefaultCapacity)
	r.check(r.Set([]report.Setting{{Name: settings.Compression, Value: "zstd"}}))
	for _, block := range []int{9, 3, 7, 1, 5, 0, 8, 2, 6, 4} {
		r.writeAt("scattered", bytes.Repeat([]byte{byte(block)}, disk.BlockBytes), block*disk.BlockBytes)
		r.append("other", 600<<10)
	}
	r.remove("other")
	r.check(r.Set([]report.Setting{{Name: settings.Compression, Value: "off"}}))
	r.check(r.Recompress())
	if room := r.waitFor(report.Healthy).Space; room.StoredBytes != room.ContentBytes {
		t.Errorf("%d bytes are still stored in %d", room.ContentBytes, room.StoredBytes)
	}
}

func TestASplitOfAnEncryptedVolumeCanBeSettled(t *testing.T) {
	r := &rig{T: t, world: fake.New(1), random: rand.NewChaCha8([32]byte{}), paths: []string{diskPath(0), diskPath(1)}}
	for _, path := range r.paths {
		r.world.Add(path, fake.DefaultCapacity)
	}
	unlocking := Unlocking{Secret: seal.Secret("secret")}
	_, err := Format(FormatOptions{Disks: r.paths, Open: r.world.Open, Secret: unlocking.Secret, Cost: seal.Cost{Passes: 1, MemoryKiB: 8, Lanes: 1}})
	r.check(err)
	for i, path := range r.paths {
		r.world.Unplug(r.paths[1-i])
		r.check(r.tryWith(Options{Disks: []string{path}, Unlocking: unlocking}))
		r.files = map[string][]byte{}
		r.append("file", 100)
		r.check(r.Close())
		r.world.Replug(r.paths[1-i])
	}
	r.check(r.tryWith(Options{Disks: r.paths, Keep: r.paths[1], Unlocking: unlocking}))
	r.waitFor(report.Healthy)
}

func TestAFramedSegmentThatHasLostOnlyPaddingIsWrittenAgain(t *testing.T) {
	r := newRig(t, 3, 2, 1, fake.DefaultCapacity)
	r.check(r.Set([]report.Setting{{Name: settings.Compression, Value: "zstd"}}))
	r.append("file", 100)
	r.waitFor(report.Healthy)
	in, paths := r.onlySegment()
	// The first stripe's data starts in the slot that the segment's id gives.
	parity := (int(in.ID) + in.Code.K) % in.Code.N
	r.check(r.Close())
	// The second chunk of data is all padding.
	r.world.Wipe(paths[(parity+2)%3])
	r.breakLastBlock(paths[parity], in)
	r.open(r.paths...)
	r.waitFor(report.Healthy)
}
