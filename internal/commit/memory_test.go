package commit_test

import (
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

// paced takes its time over blocks, and keeps none of them.
type paced struct {
	disk.Backend
	bytesPerSecond int
}

func (p paced) WriteBlocks(_ string, _ disk.Table, _ int, b []byte) error {
	time.Sleep(time.Duration(len(b)) * time.Second / time.Duration(p.bytesPerSecond))
	return nil
}

// ReadAt makes the shards seem as long as they should be.
func (p paced) ReadAt(name string, b []byte, off int64) (int, error) {
	if len(b) == 1 {
		return 1, nil
	}
	return p.Backend.ReadAt(name, b, off)
}

// Load only makes the disks slower, and so cannot fail this.
func TestSlowDisksGetSmallStripesAndFewAtATime(t *testing.T) {
	t.Parallel()
	const fullBytes, bytesPerSecond = 64 << 20, 30 << 20
	r := logtest.New(t, 3, 2, 1, 64<<30)
	r.Close()
	r.ShardBytes, r.SubChunkBytes = 256<<20, fullBytes/2
	r.Opener = func(path string, create bool) (disk.Backend, error) {
		b, err := r.World.Open(path, create)
		return paced{b, bytesPerSecond / 2}, err
	}
	r.Open()
	ino, p := r.Ino("file"), make([]byte, 4<<20)
	for off := int64(0); off < 160<<20; off += int64(len(p)) {
		_, err := r.Tree.Write(ino, p, off, 0)
		r.Check(err)
		m := r.Catalog.Writers()[0].InMemory()
		if off > 2*fullBytes && m.HeldBytes+m.TailBytes > 2*bytesPerSecond {
			t.Fatalf("at %d, what is in memory would take over 2 seconds: %+v", off, m)
		}
	}
	if got := r.Commit.StripeBytes(fullBytes); got != segment.SmallTailBytes {
		t.Fatalf("stripes may have %d bytes", got)
	}
}
