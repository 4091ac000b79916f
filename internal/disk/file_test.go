package disk

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"testing"
)

func TestWithLargePagesOnlyTheEndsOfAWriteGoThroughTheCache(t *testing.T) {
	const page = 16
	// In blocks: where a write starts and ends, and the part of it that is direct.
	for _, c := range [][4]int{{1, 50, 16, 48}, {16, 48, 16, 48}, {16, 40, 16, 32}, {3, 32, 16, 32}, {3, 9, 0, 0}, {9, 20, 0, 0}} {
		// Each way of writing leads to a file of its own.
		var ways [2]*os.File
		for i, name := range []string{"cached", "direct"} {
			way, err := os.Create(filepath.Join(t.TempDir(), name))
			if err = cmp.Or(err, way.Truncate(64*BlockBytes)); err != nil {
				t.Fatal(err)
			}
			defer way.Close() //nolint:errcheck // read back below
			ways[i] = way
		}
		f := &file{cached: int(ways[0].Fd()), direct: int(ways[1].Fd())}
		f.openDirect.Do(func() {})
		want := [2][]byte{make([]byte, 64*BlockBytes), make([]byte, 64*BlockBytes)}
		var p []byte
		for block := c[0]; block < c[1]; block++ {
			content, way := bytes.Repeat([]byte{byte(block)}, BlockBytes), 0
			if c[2] <= block && block < c[3] {
				way = 1
			}
			p = append(p, content...)
			copy(want[way][block*BlockBytes:], content)
		}
		if err := f.writePages(p, int64(c[0])*BlockBytes, page*BlockBytes); err != nil {
			t.Fatal(err)
		}
		for i, way := range ways {
			if got, err := os.ReadFile(way.Name()); err != nil || !bytes.Equal(got, want[i]) {
				t.Errorf("blocks %d to %d: the wrong ones were %s, %v", c[0], c[1], filepath.Base(way.Name()), err)
			}
		}
	}
}
