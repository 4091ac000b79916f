package faults

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/test/rig"
)

func contentsOf(t *testing.T, path string) []byte {
	t.Helper()
	p, err := os.ReadFile(path)
	rig.Check(t, err)
	return p
}

// falsifyFirstBlock flips a bit of the block that a segment starts with, and makes its
// checksum fit. The seed is the word of the shard's head that gives the old checksum.
func falsifyFirstBlock(t *testing.T, dirs []string, block []byte) (undo func()) {
	t.Helper()
	sum := func(seed uint64, p []byte) []byte {
		digest := xxhash.NewWithSeed(seed)
		_, _ = digest.Write(p[:disk.BlockBytes])
		return binary.LittleEndian.AppendUint64(nil, digest.Sum64())
	}
	for _, path := range shardsOf(t, &rig.Volume{Disks: dirs}) {
		shard := contentsOf(t, path)
		at := bytes.Index(shard, block)
		for word := 0; word < at; word += 8 {
			seed := binary.LittleEndian.Uint64(shard[word:])
			if entry := bytes.Index(shard[:at], sum(seed, block)); entry >= 0 {
				was := slices.Clone(shard)
				shard[at] ^= 1
				copy(shard[entry:], sum(seed, shard[at:]))
				rig.Check(t, os.WriteFile(path, shard, 0))
				return func() { rig.Check(t, os.WriteFile(path, was, 0)) }
			}
		}
	}
	t.Fatal("no shard starts with the block")
	return nil
}

// withFalseBlock mounts a volume whose file a reads wrong, and has been read.
func withFalseBlock(t *testing.T, v *rig.Volume, dirs []string) rig.Files {
	t.Helper()
	v.Mount()
	files := rig.Files{"a": rig.WriteFile(t, v.Path("a"), 1, 2*MiB), "b": rig.WriteFile(t, v.Path("b"), 2, 2*MiB)}
	v.Unmount()
	// On a mirror the parity has the same bytes, and a read does not meet it.
	for first := range dirs {
		undo := falsifyFirstBlock(t, dirs[first:], rig.Bytes(1, disk.BlockBytes))
		if v.Mount(); !bytes.Equal(contentsOf(t, v.Path("a")), rig.Bytes(1, 2*MiB)) {
			return files
		}
		v.Unmount()
		undo()
	}
	t.Fatal("the forgery does not show")
	return nil
}

func TestAScrubMendsDataThatTwoParitiesShowToBeWrong(t *testing.T) {
	t.Parallel()
	for _, place := range []string{"local", "served"} {
		t.Run(place, func(t *testing.T) {
			v := rig.New(t, 4)
			dirs := slices.Clone(v.Disks)
			if place == "served" {
				// In place of ssh, this runs the far side's command here.
				v.Flags = []string{"--ssh-command", `sh -c 'for last; do :; done; eval "exec $0 ${last#msrfs}"' ` + rig.Binary(t)}
				v.Disks[0] = "ssh://far.invalid" + dirs[0]
			}
			v.Format(v.Flags...)
			files := withFalseBlock(t, v, dirs)
			v.Must("scrub", v.Mnt)
			files.Verify(t, v.Mnt)
			v.Remount()
			v.Must("scrub", v.Mnt)
			if files.Verify(t, v.Mnt); v.Status().Scrub.HealedBytes > 0 {
				t.Error("a second scrub found more to heal")
			}
		})
	}
}

func TestAScrubThatCannotTellWhichChunkIsWrongNamesTheFileAndOverwritesNothing(t *testing.T) {
	t.Parallel()
	for _, disks := range []int{2, 3} {
		t.Run(fmt.Sprint(disks, " disks"), func(t *testing.T) {
			v := rig.New(t, disks)
			v.Format()
			files := withFalseBlock(t, v, v.Disks)
			before := map[string][]byte{}
			for _, path := range shardsOf(t, v) {
				before[path] = contentsOf(t, path)
			}
			for range 2 {
				v.Expect(exitDamaged, "scrub", v.Mnt)
				if _, err := os.ReadFile(v.Path("a")); !errors.Is(err, syscall.EIO) {
					t.Errorf("the disputed file read as %v", err)
				}
				v.Remount()
				if got := v.Status().DamagedFiles; !slices.Equal(got, []string{"a"}) {
					t.Fatalf("%q are damaged", got)
				}
			}
			for path, was := range before {
				if !bytes.Equal(was, contentsOf(t, path)) {
					t.Errorf("%s was overwritten", path)
				}
			}
			rig.Check(t, os.Remove(v.Path("a")))
			delete(files, "a")
			v.Until("the report is cleared", func(s report.Status) bool { return s.State == report.Healthy })
			files.Verify(t, v.Mnt)
		})
	}
}

func TestAScrubReadsTheMediumUnderAWarmCache(t *testing.T) {
	t.Parallel()
	drive := rig.Loop(t, "ext4", 48*MiB)
	v := rig.New(t, 4)
	v.Disks[0] = filepath.Join(drive.Dir, "disk")
	v.Format()
	v.Mount()
	const name = "a name that only the journal holds"
	files := rig.Files{name: rig.WriteFile(t, v.Path(name), 1, 2*MiB)}
	v.Must("scrub", v.Mnt)
	rig.Exec(t, "sync", "-f", drive.Dir)

	image, err := os.OpenFile(filepath.Join(filepath.Dir(drive.Dir), "image"), os.O_RDWR, 0)
	rig.Check(t, err)
	defer func() { rig.Check(t, image.Close()) }()
	medium := contentsOf(t, image.Name())
	// Reading each file for what to look for also warms the cache.
	head := contentsOf(t, shardsOf(t, v)[0])[:disk.BlockBytes]
	label := contentsOf(t, filepath.Join(v.Disks[0], disk.LabelFiles[1]))
	logs, err := filepath.Glob(filepath.Join(v.Disks[0], "journal", "*"))
	rig.Check(t, err)
	for _, path := range logs {
		contentsOf(t, path)
	}
	find := func(p []byte) int {
		at := bytes.LastIndex(medium, p)
		if at < 0 {
			t.Fatalf("the drive does not hold %q", p)
		}
		return at
	}
	places := map[string]int{
		"the shard's header": find(head), "a checksum": find(head) + 256,
		"a label": find(label) + len(label)/2, "the journal": find([]byte(name)),
	}
	for _, at := range places {
		_, err := image.WriteAt([]byte{^medium[at]}, int64(at))
		rig.Check(t, err)
	}

	v.Must("scrub", v.Mnt)
	if healed := v.Status().Scrub.HealedBytes; healed <= disk.BlockBytes {
		t.Errorf("the scrub healed %d bytes, so it missed the block or the header", healed)
	}
	v.Unmount()
	drive.Unmount()
	drive.Mount()
	if first, second := contentsOf(t, filepath.Join(v.Disks[0], disk.LabelFiles[0])), contentsOf(t, filepath.Join(v.Disks[0], disk.LabelFiles[1])); !bytes.Equal(first, second) {
		t.Error("a label is still damaged")
	}
	delete(places, "a label")
	healed := contentsOf(t, image.Name())
	for what, at := range places {
		if healed[at] != medium[at] {
			t.Errorf("%s is still damaged", what)
		}
	}
	v.Mount()
	files.Verify(t, v.Mnt)
}

func TestAScrubThatMissedADiskIsDueAgainWhenItReturns(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 4)
	rig.WriteFile(t, v.Path("a"), 1, MiB)
	v.Wait()
	v.Must("offline", v.Mnt, v.Disks[1])
	if r := v.Expect(exitDegraded, "scrub", v.Mnt); !strings.Contains(r.Output(), "incomplete") {
		t.Errorf("scrub does not say that it fell short: %v", r)
	}
	v.Remount()
	v.Expect(exitDegraded, "wait", v.Mnt)
	if s := v.Status(); !s.Scrub.Finished.IsZero() || !s.Scrub.Incomplete || !strings.Contains(strings.Join(s.Problems, "\n"), "scrub") {
		t.Fatalf("the scrub is %+v, and status has %q", s.Scrub, s.Problems)
	}
	if started := slices.DeleteFunc(v.Events(), func(e report.Event) bool { return e.Kind != report.EventScrubStarted }); len(started) != 1 {
		t.Errorf("%d scrubs have started while the disk was away", len(started))
	}
	v.Must("online", v.Mnt, v.Disks[1])
	v.Until("a scrub has read every disk", func(s report.Status) bool { return !s.Scrub.Finished.IsZero() && len(s.Problems) == 0 })
}

func TestAClockThatWasOnceAheadStopsNoScrub(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	const century = 100 * 365 * 24 * 60 * 60
	var record []byte
	// Only the times at which the last scrub ended and the wait began are set.
	for _, field := range []int64{0, 0, 0, 0, 0, time.Now().Unix() + century, time.Now().Unix() + century, 0, 0} {
		record = binary.AppendUvarint(record, uint64(field))
	}
	forgeFirst(t, v, "cs", record)
	v.Mount()
	v.Wait()
	if finished := v.Status().Scrub.Finished; time.Since(finished).Abs() > time.Hour {
		t.Fatalf("the last scrub finished at %v", finished)
	}
	v.Must("scrub", v.Mnt)
}
