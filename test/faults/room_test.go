package faults

import (
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func onSmallDisks(t *testing.T, bytes int64) *rig.Volume {
	v := rig.On(t, rig.Tmpfs(t, bytes), rig.Tmpfs(t, bytes), rig.Tmpfs(t, bytes), rig.Tmpfs(t, bytes))
	v.Format()
	v.Mount()
	return v
}

// untilNoSpace repeats a change until it gives ENOSPC, or limit times, and returns how
// many succeeded.
func untilNoSpace(t *testing.T, limit int, change func(i int) error) int {
	t.Helper()
	for i := range limit {
		err := change(i)
		if errors.Is(err, syscall.ENOSPC) {
			return i
		}
		rig.Check(t, err)
	}
	return limit
}

// fillWithFiles writes files of one size until the volume is full, and returns the whole ones.
func fillWithFiles(t *testing.T, v *rig.Volume, size int64) (paths []string) {
	untilNoSpace(t, 1<<20, func(i int) error {
		path := v.Path(fmt.Sprint("data", i))
		_, err := rig.TryWriteFile(path, uint64(i), size)
		if err == nil {
			paths = append(paths, path)
		}
		return err
	})
	return paths
}

func removeDurably(t *testing.T, v *rig.Volume, paths ...string) {
	t.Helper()
	for _, path := range paths {
		rig.Check(t, os.Remove(path))
	}
	rig.Check(t, rig.Sync(v.Mnt))
}

func TestRenamesCannotTakeTheRoomThatDeletingNeeds(t *testing.T) {
	t.Parallel()
	const links = 8000
	v := onSmallDisks(t, 8*MiB)
	rig.Check(t, os.WriteFile(v.Path("file"), nil, 0o600))
	for i := range links {
		rig.Check(t, os.Link(v.Path("file"), v.Path(fmt.Sprint(i))))
	}
	data := fillWithFiles(t, v, MiB/2)
	removeDurably(t, v, data[0])
	renamed := 0
	for range 2 {
		renamed += untilNoSpace(t, links-renamed, func(i int) error {
			name := base64.URLEncoding.EncodeToString(rig.Bytes(uint64(renamed+i), 186))
			return os.Rename(v.Path(fmt.Sprint(renamed+i)), v.Path(name))
		})
		rig.Check(t, rig.Sync(v.Mnt))
		v.Remount()
	}
	if renamed == 0 || renamed == links {
		t.Fatalf("%d of %d renames were accepted", renamed, links)
	}
	removeDurably(t, v, data[1:]...)
	v.Wait()
	rig.WriteFile(t, v.Path("new"), 1, MiB)
}

func TestSpaceThatWasFreedIsThereAtOnce(t *testing.T) {
	t.Parallel()
	v := onSmallDisks(t, 16*MiB)
	_, empty := rig.Space(t, v.Mnt)
	for range 3 {
		rig.WriteFile(t, v.Path("a"), 1, empty*2/3)
		rig.Check(t, os.Remove(v.Path("a")))
		f, err := os.Create(v.Path("b"))
		rig.Check(t, err)
		rig.Check(t, errors.Join(unix.Fallocate(int(f.Fd()), 0, 0, empty*2/3), f.Close(), os.Remove(f.Name())))
	}

	rig.Check(t, os.WriteFile(v.Path("marked"), nil, 0o600))
	untilNoSpace(t, 1000, func(i int) error {
		return unix.Setxattr(v.Path("marked"), fmt.Sprint("user.", i), rig.Bytes(uint64(i), 60_000), 0)
	})
	removeDurably(t, v, v.Path("marked"))
	v.Wait()
	if _, free := rig.Space(t, v.Mnt); free < empty*95/100 {
		t.Fatalf("an empty volume had %d bytes free, and has %d", empty, free)
	}
	rig.WriteFile(t, v.Path("new"), 2, empty*9/10)
}

func TestMovingManyClonesLeavesRoomToDelete(t *testing.T) {
	t.Parallel()
	v := onSmallDisks(t, rig.Size[int64](8, 16)*MiB)
	rig.WriteFile(t, v.Path("clones"), 1, 1000)
	f, err := os.OpenFile(v.Path("clones"), os.O_RDWR, 0)
	rig.Check(t, err)
	_, empty := rig.Space(t, v.Mnt)
	for size, free := int64(1000), empty; free > empty*37/100; _, free = rig.Space(t, v.Mnt) {
		_, err := unix.CopyFileRange(int(f.Fd()), new(int64(0)), int(f.Fd()), &size, int(min(size, 1e6)), 0)
		if errors.Is(err, syscall.ENOSPC) {
			break
		}
		rig.Check(t, err)
	}
	rig.Check(t, errors.Join(f.Sync(), f.Close()))
	want, err := rig.ReadFile(f.Name())
	rig.Check(t, err)
	v.Must("reshape", "--code", "rs", v.Mnt)
	v.Wait()
	if s := v.Status(); s.State != report.Healthy {
		t.Fatalf("after the reshape, the status is %+v", s)
	}
	if got, err := rig.ReadFile(f.Name()); err != nil || got != want {
		t.Fatalf("the clones read back wrong: %v", err)
	}
	removeDurably(t, v, f.Name())
}

func onBtrfsDisks(t *testing.T) (v *rig.Volume, dirs []string) {
	_, dirs = rig.Loops(t, 3, "btrfs", 120*MiB)
	v = rig.On(t)
	for _, dir := range dirs {
		v.Disks = append(v.Disks, filepath.Join(dir, "disk"))
	}
	v.Format()
	v.Mount()
	return v, dirs
}

func TestSpaceThatWasFreedOnBtrfsDisksIsThereAtOnce(t *testing.T) {
	t.Parallel()
	v, _ := onBtrfsDisks(t)
	_, empty := rig.Space(t, v.Mnt)
	for range 3 {
		rig.WriteFile(t, v.Path("file"), 1, empty*2/3)
		removeDurably(t, v, v.Path("file"))
	}
	v.Wait()
	if _, free := rig.Space(t, v.Mnt); free < empty*85/100 {
		t.Fatalf("an empty volume had %d bytes free, and has %d", empty, free)
	}
}

func TestDeletingWorksOnBtrfsDisksThatAnotherProgramFilled(t *testing.T) {
	t.Parallel()
	v, dirs := onBtrfsDisks(t)
	var paths []string
	for i := range 40 {
		paths = append(paths, v.Path(fmt.Sprint(i)))
		rig.WriteFile(t, paths[i], uint64(i), 300<<10)
	}
	v.Wait()
	for _, dir := range dirs {
		for _, size := range []int64{MiB, 4096} {
			untilNoSpace(t, 1<<20, func(i int) error {
				_, err := rig.TryWriteFile(filepath.Join(dir, fmt.Sprint("other", size, "-", i)), 1, size)
				return err
			})
		}
	}
	for i := 0; i < len(paths); i += 2 {
		removeDurably(t, v, paths[i])
	}
	v.Remount()
	v.Wait()
	rig.WriteFile(t, v.Path("new"), 1, 2*MiB)
	v.Wait()
}

func TestBtrfsShowsWhatIsReservedAndGivesBackWhatIsCutOff(t *testing.T) {
	t.Parallel()
	const reservedBytes, keptBytes, slackBytes = 16 * MiB, 100 << 10, MiB / 4
	b, err := disk.OpenDir(rig.Loop(t, "btrfs", 120*MiB).Dir, false)
	rig.Check(t, err)
	defer func() { rig.Check(t, b.Close()) }()
	free := func() int64 {
		probe, err := b.Probe()
		rig.Check(t, err)
		return probe.FreeBytes
	}
	empty := free()
	for i, name := range []string{disk.BallastFile, "shard"} {
		rig.Check(t, errors.Join(b.Create(name), b.Reserve(name, reservedBytes)))
		if taken := empty - free(); taken < int64(i+1)*reservedBytes {
			t.Errorf("after reserving %s, only %d bytes show as taken", name, taken)
		}
	}
	rig.Check(t, errors.Join(b.WriteAt("shard", rig.Bytes(1, keptBytes), 0), b.Sync("shard")))
	rig.Check(t, errors.Join(b.Truncate("shard", keptBytes), b.Truncate(disk.BallastFile, 0)))
	if taken := empty - free(); taken > keptBytes+slackBytes {
		t.Errorf("a file of %d bytes takes %d", keptBytes, taken)
	}
	before := free()
	if err := b.Reserve("shard", 2*empty); !errors.Is(err, syscall.ENOSPC) || free() < before-slackBytes {
		t.Errorf("reserving too much gave %v, and left %d of %d bytes", err, free(), before)
	}
}

func TestSegmentsThatEndEarlyOnBtrfsDisksKeepOnlyWhatTheyHold(t *testing.T) {
	t.Parallel()
	v, _ := onBtrfsDisks(t)
	_, empty := rig.Space(t, v.Mnt)
	const files, fileBytes = 5, 200 << 10
	for i := range files {
		rig.WriteFile(t, v.Path(fmt.Sprint(i)), uint64(i), fileBytes)
		v.Wait()
	}
	if _, free := rig.Space(t, v.Mnt); empty-free > 2*files*fileBytes {
		t.Fatalf("%d bytes of data took %d", files*fileBytes, empty-free)
	}
}

func TestCommitsGoOnWhenTheDisksOfTheOpenSegmentDie(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 6, "--data", "2", "--parity", "1")
	want := rig.Files{"first": rig.WriteFile(t, v.Path("first"), 1, 100)}
	shards, err := filepath.Glob(filepath.Join(v.Dir, "d?", "shards", "*"))
	if rig.Check(t, err); len(shards) != 3 {
		t.Fatalf("the shards are %v", shards)
	}
	// Only the shards go at first, so that the segment stays open until its stripes are held.
	rig.Check(t, errors.Join(os.Remove(shards[0]), os.Remove(shards[1])))
	want["held"] = rig.WriteFile(t, v.Path("held"), 2, 4*MiB)
	for _, shard := range shards[:2] {
		dir := filepath.Dir(filepath.Dir(shard))
		rig.Check(t, os.Rename(dir, dir+".dead"))
	}
	want["later"] = rig.WriteFile(t, v.Path("later"), 3, 1000)
	if s := v.Status(); s.State == report.Failed || s.DamagedCount > 0 {
		t.Fatalf("the status is %+v", s)
	}
	v.Remount()
	want.Verify(t, v.Mnt)
}
