package evidence

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/fake"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
	"github.com/msrfs/msrfs/metadata"
)

const fileBytes = 300_000

var disks = []string{"/a", "/b", "/c", "/d"}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// oneFile returns the atlas of a 2+2 volume with a file in one segment, and the name of its shards.
func oneFile(t *testing.T) (w *fake.World, a *Atlas, shard string) {
	t.Helper()
	w = fake.New(1)
	_, err := volume.Format(volume.FormatOptions{Disks: disks, Open: w.Open, Data: 2, Parity: 2, Family: codec.Clay})
	must(t, err)
	v, err := volume.Open(volume.Options{Disks: disks, Open: w.Open, Manual: true, SubChunkBytes: 2 * disk.BlockBytes})
	must(t, err)
	attr, err := v.Tree().Create(tree.Root, "f", tree.Node{Mode: syscall.S_IFREG})
	must(t, err)
	content := make([]byte, fileBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	_, err = v.Tree().Write(attr.Ino, content, 0, 0)
	must(t, err, v.Wait(context.Background()), v.Close())
	a = NewAtlas(w, v.ID(), nil, []metadata.Ino{attr.Ino})
	must(t, a.Learn(disks))
	files := w.Files(disks[0])
	return w, a, files[slices.IndexFunc(files, func(e disk.Entry) bool { return strings.HasPrefix(e.Name, "shards/") })].Name
}

func size(b Bytes) (n int64) {
	for _, ranges := range b {
		for _, r := range ranges {
			n += r.End - r.Start
		}
	}
	return n
}

func TestAnyKDisksGiveAllAndFewerGiveOnlyWhatTheyHold(t *testing.T) {
	_, a, _ := oneFile(t)
	must(t, a.Survey(disks).Whole())
	if s := a.Survey(disks[1:3]); len(s.Lost) > 0 || s.Whole() == nil {
		t.Errorf("two disks lack %v, and are whole: %v", s.Lost, s.Whole() == nil)
	}
	var held int64
	for _, path := range disks {
		held += fileBytes - size(a.Survey([]string{path}).Lost)
	}
	if held != fileBytes {
		t.Errorf("one by one the disks give %d bytes of %d", held, fileBytes)
	}
}

func TestABadColumnCostsItsDataBlocksUntilACopyTurnsUp(t *testing.T) {
	w, a, shard := oneFile(t)
	w.Copy(disks[0], "/old")
	w.Copy(disks[1], "/older")
	w.FlipBit("/old", shard, 8*33) // its header no longer says which segment it is
	for _, path := range disks {
		w.FlipBit(path, shard, 8*firstBlockAt(a))
	}
	if lost := a.Survey(disks).Lost; size(lost) != 2*disk.BlockBytes {
		t.Errorf("lost are %v", lost)
	}
	if lost := a.Survey(slices.Concat(disks, []string{"/old", "/older"})).Lost; len(lost) > 0 {
		t.Errorf("with two old disks, lost are %v", lost)
	}
}

func firstBlockAt(a *Atlas) int64 {
	for _, in := range a.segments {
		return in.FileBytes() - in.ShardBytes()
	}
	return 0
}

func TestFatalCountsGroupsAndNotDisks(t *testing.T) {
	_, a, _ := oneFile(t)
	s, apart := a.Survey(disks), slices.Collect(slices.Chunk(disks, 1))
	if s.Fatal(apart, 2) != nil || s.Fatal(apart, 3) == nil {
		t.Error("disks that fail apart must survive two losses, and not three")
	}
	if fatal := s.Fatal([][]string{disks[:1], disks[1:]}, 1); !slices.Equal(fatal, disks[1:]) {
		t.Errorf("the fatal group is %v", fatal)
	}
}

func TestWithoutAgreesWithASetOfBytes(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		draw := func() Bytes {
			b := Bytes{}
			for range rng.IntN(6) {
				start := rng.Int64N(40)
				b.add(1, metadata.Range{Start: start, End: start + rng.Int64N(20)})
			}
			return b
		}
		mask := func(b Bytes) (m uint64) {
			for _, r := range b[1] {
				m |= 1<<r.End - 1<<r.Start
			}
			return m
		}
		x, y := draw(), draw()
		if got, want := x.Without(y), mask(x)&^mask(y); mask(got) != want || (len(got) == 0) != (want == 0) {
			t.Fatalf("seed %d: %v without %v gives %v", seed, x, y, got)
		}
	}
}
