package migration

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/test/rig"
)

// shardsOf returns the size and the checksum of every shard, by its path.
func shardsOf(t *testing.T, disks []string) rig.Files {
	shards := rig.Files{}
	for _, d := range disks {
		for name, f := range rig.ReadTree(t, filepath.Join(d, segment.Dir)) {
			if _, ok := segment.ParseName(name); ok {
				shards[filepath.Join(d, name)] = rig.File{Size: f.Size, Sum: f.Sum}
			}
		}
	}
	return shards
}

func TestAFrozenVolumeIsReadInPlaceAndMigratedByTheFirstMountThatWrites(t *testing.T) {
	for name, statusCode := range map[string]int{"ia-6-3": 0, "clay-6-4": 0, "degraded": 3, "unclean": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := rig.Scratch(t)
			rig.Exec(t, "tar", "-xzf", "../frozen/testdata/format1-"+name+".tar.gz", "-C", dir)
			disks, err := filepath.Glob(filepath.Join(dir, "d*"))
			rig.Check(t, err)
			v, untouched := rig.On(t, disks...), rig.ReadTree(t, dir)
			before := shardsOf(t, disks)

			v.Expect(statusCode, append([]string{"status", "--check"}, disks...)...)
			v.Must(append([]string{"extract", "--to", filepath.Join(v.Dir, "extracted")}, disks...)...)
			v.Mount("-o", "ro")
			files := rig.ReadTree(t, v.Mnt)
			v.Unmount()
			untouched.Verify(t, dir)

			v.Mount()
			hasVersion(t, 2, disks...)
			files.Verify(t, v.Mnt)
			v.Remount()
			files.Verify(t, v.Mnt)
			if events := v.Must("events", v.Mnt); strings.Count(events, "to format 2") != 1 {
				t.Errorf("the events are:\n%s", events)
			}
			v.Unmount()
			// These volumes have dead space and tails, which any mount that writes may compact.
			after := shardsOf(t, disks)
			maps.DeleteFunc(before, func(path string, _ rig.File) bool { _, stays := after[path]; return !stays })
			maps.DeleteFunc(after, func(path string, _ rig.File) bool { _, was := before[path]; return !was })
			if diff := before.Diff(after); diff != "" || len(after) < len(disks) {
				t.Errorf("%d shards are left, and these have changed: %s", len(after), diff)
			}
		})
	}
}
