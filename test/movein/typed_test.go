package movein

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

const litter = `mkdir -p .Trash-1000/files 'System Volume Information' '$RECYCLE.BIN'; echo kept >.DS_Store`

func TestLitterIsNoObstacleAndIsNeverDeleted(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	sh(t, v.Dir, `for d in d1 d2 d3 added new spoilt used; do mkdir $d; (cd $d; `+litter+`); done; mkdir used/films; cd spoilt; touch a b c d e`)
	expect.Contains(t, v.Expect(1, "format", "d1", "used").Stderr, `used is not empty: it holds "films";`)
	v.Format()
	v.Mount()
	want := rig.WriteTree(t, v.Path("files"), 1, 5)
	expect.Contains(t, v.Expect(1, "add", v.Mnt, "used").Stderr, `it holds "films";`)
	expect.Contains(t, v.Expect(1, "replace", v.Mnt, "d1", "spoilt").Stderr, `", and more;`)
	v.Must("add", v.Mnt, "added")
	v.Must("replace", v.Mnt, "d1", "new")
	if left := sh(t, v.Dir, "cat d1/.DS_Store; ls -A d1 | wc -l"); left != "kept\n4\n" {
		t.Errorf("the disk that left holds %q", left)
	}

	old := rig.DiskAt(v.Status(), v.Disks[1]).ID
	sh(t, v.Dir, "mkdir fresh; (cd fresh; "+litter+"); mv d2 gone; mv fresh d2")
	v.Until("the littered directory is adopted", func(s report.Status) bool {
		d := rig.DiskAt(s, v.Disks[1])
		return d.ID != old && d.State == report.DiskOnline
	})
	v.Wait()
	want.Verify(t, v.Path("files"))
}

func TestFstabTakesPatternsAndTimesAsPeopleTypeThem(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 3)
	v.Format()
	sh(t, v.Dir, "touch d1.img")
	helper := filepath.Join(v.Dir, "mount.msrfs")
	rig.Check(t, os.Symlink(rig.Binary(t), helper))
	for pattern, every := range map[string]string{"d*": "2w", "d[1-3]": "30D", "d{1..3}": "1.5d", "d{1,2,3}": "1d12h"} {
		cmd := v.Command(filepath.Join(v.Dir, pattern), v.Mnt, "-o", "scrub-every="+every+",state="+v.State)
		cmd.Path, cmd.Args[0] = helper, helper
		if r := rig.Start(t, cmd).Wait(); r.Code != 0 {
			t.Fatal(r)
		}
		if s := v.Status(); len(s.Problems) > 0 || s.State != report.Healthy {
			t.Errorf("%s mounts as %+v", pattern, s)
		}
		expect.Contains(t, v.Expect(2, "scrub", "--rate", "1,5M", v.Mnt).Stderr, "comma")
		v.Unmount()
	}
}
