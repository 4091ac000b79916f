package populate

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
	"github.com/msrfs/msrfs/test/rig"
)

func TestAMadeUpVolumeIsHealthyAndStaysSoWithoutItsSmallFiles(t *testing.T) {
	var dirs []string
	for _, name := range strings.Split("abcdef", "") {
		dirs = append(dirs, filepath.Join(t.TempDir(), name))
		rig.Check(t, os.Mkdir(dirs[len(dirs)-1], 0o700))
	}
	_, err := volume.Format(volume.FormatOptions{Disks: dirs, Open: disk.OpenDir, Data: 4, Parity: 2})
	rig.Check(t, err)
	stock := Stock{Files: 2500, Segments: 7, SegmentBytes: 128 << 20}
	rig.Check(t, stock.Fill(t.Context(), dirs, ""))

	v, err := volume.Open(volume.Options{Disks: dirs, Open: disk.OpenDir, Manual: true})
	rig.Check(t, err)
	defer func() { rig.Check(t, v.Close()) }()
	if used := v.Space().UsedBytes; used != 7*stock.SegmentBytes {
		t.Errorf("%d bytes are in use", used)
	}
	first, cursor := stock.Scattered(0, 100)
	rest, _ := stock.Scattered(cursor, stock.Files)
	if len(first) != 100 || len(rest) != stock.Files-stock.Segments-100 {
		t.Fatalf("%d and %d files are small", len(first), len(rest))
	}
	for _, file := range slices.Concat(first, rest) {
		dir := tree.Root
		for name := range strings.SplitSeq(Dir(file), "/") {
			attr, err := v.Tree().Lookup(dir, name)
			rig.Check(t, err)
			dir = attr.Ino
		}
		rig.Check(t, v.Tree().Unlink(dir, filepath.Base(Path(file))))
	}
	rig.Check(t, v.Wait(t.Context()))
	if s := v.Status(); s.State != report.Healthy || len(s.Work) > 0 {
		t.Errorf("the volume is %s, with the work %v and the problems %q", s.State, s.Work, s.Problems)
	}
}
