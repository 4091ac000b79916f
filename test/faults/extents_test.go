package faults

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/test/rig"
)

// shredded makes a file in which every other byte is an extent.
func shredded(t *testing.T, path string, size int64) {
	t.Helper()
	file, err := os.Create(path)
	rig.Check(t, err)
	const seedBytes = 256
	for off := int64(0); off < seedBytes; off += 2 {
		_, err := file.WriteAt([]byte{'a'}, off)
		rig.Check(t, err)
	}
	rig.Check(t, file.Truncate(seedBytes))
	for from, to := int64(0), int64(seedBytes); to < size; {
		_, err := unix.CopyFileRange(int(file.Fd()), &from, int(file.Fd()), &to, int(min(to-from, size-to)), 0)
		rig.Check(t, err)
		from %= seedBytes
	}
	rig.Check(t, errors.Join(file.Sync(), file.Close()))
}

// The count of blocks shows how far the write has come, so no clock is needed.
func TestOtherFilesAreWrittenWhileOneWriteReplacesManyExtents(t *testing.T) {
	t.Parallel()
	size := rig.Size[int64](64*KiB, MiB)
	v := rig.Mounted(t, 3)
	shredded(t, v.Path("shredded"), size)
	progress := func() int64 {
		var stat unix.Statx_t
		rig.Check(t, unix.Statx(unix.AT_FDCWD, v.Path("shredded"), unix.AT_STATX_FORCE_SYNC, unix.STATX_BLOCKS, &stat))
		return int64(stat.Blocks)*512 - size/2
	}
	data := rig.Bytes(1, int(size))
	source := v.Dir + "/source"
	rig.Check(t, os.WriteFile(source, data, 0o600))
	write := rig.Start(t, exec.Command("dd", "if="+source, "of="+v.Path("shredded"), "bs=1M", "conv=notrunc"))
	passed := 0
	for !write.Exited() {
		before := progress()
		rig.Check(t, os.WriteFile(v.Path("other"), []byte("x"), 0o600))
		if before > 0 && progress() < size/2 {
			passed++
		}
	}
	if r := write.Wait(); r.Code != 0 || passed == 0 {
		t.Fatalf("%d other writes began and ended within the long one, and %v", passed, r)
	}
	v.Remount()
	if got, err := os.ReadFile(v.Path("shredded")); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("the file differs from what was written: %v", err)
	}
}
