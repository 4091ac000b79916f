package movein

import (
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestUnusableSpaceIsShownWithTheShapeThatUsesIt(t *testing.T) {
	t.Parallel()
	v := rig.On(t)
	for _, size := range []int64{430, 408, 623, 600, 807, 1070} {
		v.Disks = append(v.Disks, rig.Tmpfs(t, size*rig.MiB))
	}
	expect.Contains(t, v.Format("--parity", "2"), "usable: 1.5 GiB", "unusable: 1.4 GiB", "--data 3 --parity 2 would hold 2.0 GiB")
	v.Mount()
	want := rig.WriteTree(t, v.Path("files"), 1, 5)
	reshape := "msrfs reshape --data 3 --parity 2 " + v.Mnt
	expect.Contains(t, v.Must("status", v.Mnt), "unusable: 1.4 GiB", reshape)
	expect.Contains(t, v.Must("status", "--json", v.Mnt), `"unusable_bytes"`, `"better_shape"`)

	before := v.Status()
	expect.Contains(t, v.Must("reshape", "--dry-run", "--data", "3", v.Mnt), "3 data + 2 parity", "usable: 2.0 GiB", "any 2 disk failures")
	expect.Contains(t, v.Expect(1, "reshape", "--dry-run", "--data", "5", v.Mnt).Stderr, "need 7 disks")
	if now := v.Status().Code; now != before.Code {
		t.Fatalf("a dry run changed the code to %+v", now)
	}
	v.Must("reshape", "--data", "3", v.Mnt)
	promised, got := before.Space.BetterShape, v.Status().Space
	near := func(a, b int64) bool { return max(a-b, b-a) < promised.TotalBytes/40 }
	if !near(got.TotalBytes, promised.TotalBytes) || !near(got.UnusableBytes, promised.UnusableBytes) || got.BetterShape.Data != 0 {
		t.Errorf("%+v was promised, and the reshape gives %+v", promised, got)
	}
	expect.Contains(t, v.Must("add", v.Mnt, rig.Tmpfs(t, 4*rig.GiB)), "unusable: ")
	want.Verify(t, v.Path("files"))
}
