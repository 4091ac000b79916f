package warn

import (
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool/members"
	"github.com/msrfs/msrfs/internal/pool/sight"
	"github.com/msrfs/msrfs/metadata"
)

func placed(path, mountPoint string) members.Member {
	return members.Newcomer(&sight.Sighting{Path: path, Probe: disk.Probe{MountPoint: mountPoint}})
}

func TestEachSignOfAnUnmountedDriveGivesAWarning(t *testing.T) {
	lost := func(path, mountPoint string) members.Member {
		return members.Member{Member: metadata.Member{Path: path, MountPoint: mountPoint}}
	}
	onRoot, onDrives := []members.Member{placed("/n/a", "/"), placed("/n/b", "/")}, []members.Member{placed("/n/a", "/n/a"), placed("/n/b/d", "/n/b")}
	for name, c := range map[string]struct {
		members []members.Member
		new     members.Member
		fstab   []string
		want    string
	}{
		"in place":               {append(onRoot[:2:2], lost("/n/c", "/n/c")), placed("/n/c", "/"), nil, "was lost"},
		"beside the lost disk":   {append(onRoot[:2:2], lost("/n/c/d", "/n/c")), placed("/n/c/e", "/"), nil, "was lost"},
		"on another host":        {[]members.Member{lost("ssh://h/c", "/c")}, placed("ssh://h/c", "/"), nil, "was lost"},
		"in fstab":               {onRoot, placed("/n/c/d", "/"), []string{"/", "/n/c"}, "fstab"},
		"unlike its peers":       {onDrives, placed("/n/c", "/"), nil, "their own"},
		"a new drive":            {append(onDrives[:2:2], lost("/n/c", "/")), placed("/n/c", "/n/c"), []string{"/", "/n", "/n/c"}, ""},
		"all on one filesystem":  {append(onRoot[:2:2], lost("/n/c", "/")), placed("/n/c", "/"), []string{"/", "/n/cc"}, ""},
		"peers on another host":  {[]members.Member{placed("ssh://h/a", "/a")}, placed("/n/c", "/"), nil, ""},
		"fstab of another host":  {nil, placed("ssh://h/c", "/"), []string{"/c"}, ""},
		"most peers are like it": {append(onRoot[:2:2], placed("/n/x", "/n/x")), placed("/n/c", "/"), nil, ""},
	} {
		got := strings.Join(BareMountPoint(&members.View{Members: c.members}, c.new, c.fstab), "")
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestASpareOnADriveOfItsOwnIsPreferredAndOthersAreWarnedOf(t *testing.T) {
	on := func(path, host, device string, free int64) members.Member {
		return members.Newcomer(&sight.Sighting{Path: path, Probe: disk.Probe{Host: host, Device: device, FreeBytes: free}})
	}
	v := &members.View{Members: []members.Member{on("a", "", "sda", 0), on("b", "h", "h:sda", 0)}}
	spares := []members.Member{on("drive", "", "sda+sdc", 9), on("host", "h", "h:sdb", 8), on("", "g", "g:sda", 1)}
	for i, spare := range spares {
		got := strings.Join(Sharing(v, spare, 0), "")
		if best := BestSpare(v, spares[:i+1]); best.Path != spare.Path || (got == "") != (spare.Path == "") || got != "" && !strings.Contains(got, "shares a "+spare.Path) {
			t.Errorf("%q was chosen over %q, of which is said %q", best.Path, spare.Path, got)
		}
	}
}
