package diskpath

import (
	"path"
	"slices"
	"testing"
)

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
