package reclaim

import (
	"bytes"
	"testing"

	"github.com/msrfs/msrfs/internal/stripelog/logtest"
)

func TestARangeThatAFileRepeatsIsNotMovedForEachRepeat(t *testing.T) {
	const rangeBytes, repeats = 256 << 10, 100
	r := rig{logtest.New(t, 3, 2, 1, 256<<20)}
	r.Append("image", rangeBytes)
	ino, content := r.Ino("image"), r.Files["image"]
	for offset := int64(40_000); offset > 0; offset -= 8000 {
		_, err := r.Tree.Write(ino, content[offset:][:100], offset, 0)
		r.Check(err)
	}
	for i := int64(1); i < repeats; i++ {
		_, err := r.Tree.Clone(ino, 0, ino, i*rangeBytes, rangeBytes)
		r.Check(err)
	}
	r.Files["image"] = bytes.Repeat(content, repeats)
	r.Check(r.Log.Flush())
	r.Tree.Writes().Hurry()
	before := r.World.Counters(r.Paths[0]).BlockWrittenBytes
	r.mustReclaim()
	if written := r.World.Counters(r.Paths[0]).BlockWrittenBytes - before; written == 0 || written > 4*rangeBytes {
		t.Errorf("a disk took %d bytes for a range of %d", written, rangeBytes)
	}
	r.Verify()
}
