package test

import (
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func TestCompactionHasRoomWhateverTookTheLastOfIt(t *testing.T) {
	t.Parallel()
	// Files this small leave no segment wholly dead.
	const fileBytes = 400 * KiB
	for _, c := range []struct {
		name     string
		sizesMiB []int64
		squeeze  func(*testing.T, *rig.Volume, rig.Files)
	}{
		{"another program", []int64{64, 64, 64}, func(t *testing.T, v *rig.Volume, _ rig.Files) { crowd(t, v.Disks[0]) }},
		{"a rebuild", []int64{64, 64, 64, 64}, func(t *testing.T, v *rig.Volume, _ rig.Files) {
			destroy(t, v.Disks[0])
			v.Until("the rebuild runs out of room", func(s report.Status) bool {
				return strings.Contains(strings.Join(s.Problems, "\n"), "room for")
			})
		}},
		{"a small disk", []int64{192, 192, 192}, func(t *testing.T, v *rig.Volume, want rig.Files) {
			v.Must("add", v.Mnt, onTmpfs(t, 16)[0])
			fillUpWith(t, v, want, fileBytes)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			v := rig.On(t, onTmpfs(t, c.sizesMiB...)...)
			v.Format("--data", "2", "--parity", "1")
			v.Mount("--spare-after", "1s")
			want := rig.Files{}
			fillUpWith(t, v, want, fileBytes)
			v.Wait()
			c.squeeze(t, v, want)
			thin(t, v, want)
			v.Wait()
			want["after"] = rig.WriteFile(t, v.Path(data, "after"), 1, 16*MiB)
			v.Remount()
			want.Verify(t, v.Path(data))
		})
	}
}
