package pool

import (
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/metadata"
)

func placed(path, mountPoint string) Member {
	return newcomer(&sighting{path: path, probe: disk.Probe{MountPoint: mountPoint}})
}

func TestEachSignOfAnUnmountedDriveGivesAWarning(t *testing.T) {
	lost := func(path, mountPoint string) Member {
		return Member{Member: metadata.Member{Path: path, MountPoint: mountPoint}}
	}
	onRoot, onDrives := []Member{placed("/n/a", "/"), placed("/n/b", "/")}, []Member{placed("/n/a", "/n/a"), placed("/n/b/d", "/n/b")}
	for name, c := range map[string]struct {
		members []Member
		new     Member
		fstab   []string
		want    string
	}{
		"in place":               {append(onRoot[:2:2], lost("/n/c", "/n/c")), placed("/n/c", "/"), nil, "was lost"},
		"beside the lost disk":   {append(onRoot[:2:2], lost("/n/c/d", "/n/c")), placed("/n/c/e", "/"), nil, "was lost"},
		"on another host":        {[]Member{lost("ssh://h/c", "/c")}, placed("ssh://h/c", "/"), nil, "was lost"},
		"in fstab":               {onRoot, placed("/n/c/d", "/"), []string{"/", "/n/c"}, "fstab"},
		"unlike its peers":       {onDrives, placed("/n/c", "/"), nil, "their own"},
		"a new drive":            {append(onDrives[:2:2], lost("/n/c", "/")), placed("/n/c", "/n/c"), []string{"/", "/n", "/n/c"}, ""},
		"all on one filesystem":  {append(onRoot[:2:2], lost("/n/c", "/")), placed("/n/c", "/"), []string{"/", "/n/cc"}, ""},
		"peers on another host":  {[]Member{placed("ssh://h/a", "/a")}, placed("/n/c", "/"), nil, ""},
		"fstab of another host":  {nil, placed("ssh://h/c", "/"), []string{"/c"}, ""},
		"most peers are like it": {append(onRoot[:2:2], placed("/n/x", "/n/x")), placed("/n/c", "/"), nil, ""},
	} {
		got := strings.Join((&View{Members: c.members}).bareMountPoint(c.new, c.fstab), "")
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestASpareOnADriveOfItsOwnIsPreferredAndOthersAreWarnedOf(t *testing.T) {
	on := func(path, host, device string, free int64) Member {
		return newcomer(&sighting{path: path, probe: disk.Probe{Host: host, Device: device, FreeBytes: free}})
	}
	v := &View{Members: []Member{on("a", "", "sda", 0), on("b", "h", "h:sda", 0)}}
	spares := []Member{on("drive", "", "sda+sdc", 9), on("host", "h", "h:sdb", 8), on("", "g", "g:sda", 1)}
	for i, spare := range spares {
		got := strings.Join(v.sharing(spare, 0), "")
		if best := v.bestSpare(spares[:i+1]); best.Path != spare.Path || (got == "") != (spare.Path == "") || got != "" && !strings.Contains(got, "shares a "+spare.Path) {
			t.Errorf("%q was chosen over %q, of which is said %q", best.Path, spare.Path, got)
		}
	}
}

func TestADiskThatKeepsDroppingOutRestsLongerEachTimeUntilItIsSteady(t *testing.T) {
	var f flapping
	var rests []time.Duration
	now := time.Now()
	for range 6 {
		f.strike(now)
		rests, now = append(rests, f.rest), f.restUntil.Add(time.Second)
	}
	f.strike(now.Add(steadyTime))
	if want := []time.Duration{0, 0, 0, 30 * time.Second, time.Minute, 2 * time.Minute}; !slices.Equal(rests, want) || f.rest != 0 {
		t.Errorf("it rested for %v, and for %v after a steady spell", rests, f.rest)
	}
}

const sampleFstab = "# a /comment\n\nUUID=1 / ext4 defaults\n/dev/sdb\t/mnt/my\\040drive/ xfs\n/dev/sdc none swap\nshort\n"

func TestFstabGivesItsMountPoints(t *testing.T) {
	if got := parseFstab(sampleFstab); !slices.Equal(got, []string{"/", "/mnt/my drive"}) {
		t.Errorf("got %q", got)
	}
}

func FuzzParseFstab(f *testing.F) {
	f.Add(sampleFstab)
	f.Fuzz(func(t *testing.T, text string) {
		for _, point := range parseFstab(text) {
			if !path.IsAbs(point) || path.Clean(point) != point {
				t.Errorf("%q is no mount point", point)
			}
		}
	})
}
