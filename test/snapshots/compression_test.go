package snapshots

import (
	"testing"

	"github.com/msrfs/msrfs/test/internal/expect"
	"github.com/msrfs/msrfs/test/rig"
)

func TestCompressionAppliesToNewDataAndReshapeRewritesTheOld(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 3)
	stored := func() int64 {
		v.Wait()
		return v.Status().Space.StoredBytes
	}
	sh(t, v.Mnt, "seq 1000000 > old; msrfs snapshot create . s")
	plain := stored()
	v.Expect(2, "set", v.Mnt, "compression=zstd:99")
	v.Must("set", v.Mnt, "compression=zstd")
	sh(t, v.Mnt, "seq 1000000 > new; mkdir small; for i in $(seq 200); do seq $i 500 > small/$i; done")
	if now := stored(); now < plain || now > plain*3/2 {
		t.Errorf("%d bytes were stored, and now %d", plain, now)
	}
	before := describe(t, v.Mnt)
	v.Must("reshape", "--recompress", v.Mnt)
	if now := stored(); now > plain*2/3 || list(t, v)[0].UsedBytes != 0 {
		t.Errorf("%d bytes are stored after a reshape, and the snapshot holds %+v", now, list(t, v))
	}
	expect.Contains(t, v.Must("status", v.Mnt), "compress: zstd", "a ratio of")
	v.Remount()
	same(t, "the compressed tree", before, describe(t, v.Mnt))
	v.Must("set", v.Mnt, "compression=off")
	v.Must("reshape", "--recompress", v.Mnt)
	if s := v.Status().Space; s.StoredBytes != s.ContentBytes || s.StoredBytes < 2*plain {
		t.Errorf("with compression off: %+v", s)
	}
	v.Remount()
	same(t, "the tree", before, describe(t, v.Mnt))
}

// By their lengths alone, nearly all of the segments would still seem to be in use.
func TestTheRoomOfIncompressibleFilesComesBackFromAmongCompressibleOnes(t *testing.T) {
	t.Parallel()
	v := rig.On(t, rig.Tmpfs(t, 64*rig.MiB), rig.Tmpfs(t, 64*rig.MiB), rig.Tmpfs(t, 64*rig.MiB))
	v.Format("--compress", "zstd")
	v.Mount()
	_, empty := rig.Space(t, v.Mnt)
	sh(t, v.Mnt, "for i in $(seq 60); do head -c 500K /dev/urandom > random$i; head -c 5M /dev/zero > zeros$i; done; sync zeros60; rm random*")
	v.Wait()
	if _, free := rig.Space(t, v.Mnt); empty-free > 4*rig.MiB {
		t.Errorf("df shows %d bytes less than when empty", empty-free)
	}
	rig.WriteFile(t, v.Path("fills"), 1, empty-8*rig.MiB)
	sh(t, v.Mnt, "head -c 5M /dev/zero | cmp - zeros31")
}

func TestARewriteWithoutCompressionNeverTakesTheLastOfTheRoom(t *testing.T) {
	t.Parallel()
	v := rig.On(t, rig.Tmpfs(t, 64*rig.MiB), rig.Tmpfs(t, 64*rig.MiB), rig.Tmpfs(t, 64*rig.MiB))
	v.Format("--compress", "zstd")
	v.Mount()
	sh(t, v.Mnt, "for i in $(seq 50); do head -c 2M /dev/zero > zeros$i; done; msrfs set . compression=off")
	v.Expect(1, "reshape", "--recompress", "--data", "9", v.Mnt)
	expect.Contains(t, v.Must("reshape", "--recompress", "--dry-run", v.Mnt), "Would rewrite")
	if v.Wait(); v.Status().Space.StoredBytes > rig.MiB {
		t.Fatalf("a refused reshape has rewritten the data: %+v", v.Status().Space)
	}
	// The rewrite has hardly begun when a disk leaves, and the volume fills while it waits.
	v.Must("reshape", "--recompress", "--background", v.Mnt)
	v.Must("offline", v.Mnt, v.Disks[2])
	sh(t, v.Mnt, "for i in $(seq 500); do head -c 256K /dev/urandom > random$i || break; done 2>/dev/null")
	v.Must("online", v.Mnt, v.Disks[2])
	sh(t, v.Mnt, "rm -f random*[02468]")
	if r := v.Run("wait", v.Mnt); r.Code != 0 {
		expect.Contains(t, r.Stdout+r.Stderr, "compression=zstd")
	}
	if _, free := rig.Space(t, v.Mnt); free < 4*rig.MiB {
		t.Errorf("deleting has left only %d bytes free", free)
	}
	v.Must("set", v.Mnt, "compression=zstd")
	v.Wait()
	sh(t, v.Mnt, "head -c 2M /dev/zero | cmp - zeros31")
}
