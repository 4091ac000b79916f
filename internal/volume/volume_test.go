package volume

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/report"
)

const roomy = 256 << 20

func TestDefaultsFollowTheNumberOfDisks(t *testing.T) {
	for disks, want := range map[int]string{
		2: "rs (2,1,1)", 3: "rs (3,2,2)", 4: "ia (4,2,3)", 5: "ia (5,3,4)", 6: "ia (6,3,5)", 9: "clay (9,6,8)", 32: "clay (12,9,11)",
	} {
		code, err := chooseCode(FormatOptions{Disks: make([]string, disks)})
		if got := fmt.Sprintf("%s (%d,%d,%d)", code.Family, code.N, code.K, code.D); err != nil || got != want {
			t.Errorf("%d disks get %s, %v; want %s", disks, got, err, want)
		}
	}
	if code, err := chooseCode(FormatOptions{Disks: make([]string, 6), Data: 4}); err != nil || code.N != 6 || code.Family != codec.Clay {
		t.Errorf("4 data on 6 disks get %v, %v", code, err)
	}
}

func TestSmallSyncedWritesLeaveNoSliversAndSurviveAPowerCut(t *testing.T) {
	r := newRig(t, 4, 2, 2, roomy)
	for range 2 * 1024 {
		r.append("log", 3)
		r.check(r.Sync())
	}
	for _, s := range r.catalog.Snapshot().List() {
		if s.Stripes() > 0 {
			t.Fatalf("6 KiB made %d stripes", s.Stripes())
		}
	}
	r.world.PowerCut()
	_ = r.Close()
	r.world.Restart()
	r.world.Unplug(r.paths[0])
	r.open(r.paths...)
	r.verify()
	r.waitFor(report.Degraded)
}

func TestWritesAcceptedAsTooManyDisksGoAreCommittedWhenTheyReturn(t *testing.T) {
	r := newRig(t, 6, 3, 3, roomy)
	r.append("f", 500_000)
	r.check(r.Sync())
	// Once the disks are gone, a write may find that out in time to be refused.
	r.append("f", 100_000)
	for _, path := range r.paths[:4] {
		r.world.Unplug(path)
	}
	if err := r.Sync(); err == nil {
		t.Fatal("a commit on two disks was acknowledged")
	}
	r.waitFor(report.Failed)
	for _, path := range r.paths[:4] {
		r.world.Replug(path)
	}
	if s := r.waitFor(report.Healthy); s.Tolerates != 3 {
		t.Fatalf("it tolerates %d", s.Tolerates)
	}
	r.check(r.Close())
	r.world.Unplug(r.paths[4])
	r.world.Unplug(r.paths[5])
	r.open(r.paths...)
	r.verify()
}

func TestHalvesThatWereOnlyReadRejoin(t *testing.T) {
	r := newRig(t, 6, 3, 3, roomy)
	r.append("f", 500_000)
	r.check(r.Close())
	for _, away := range [][]string{r.paths[:3], r.paths[3:]} {
		for _, path := range away {
			r.world.Unplug(path)
		}
		r.open(r.paths...)
		r.waitFor(report.Degraded)
		r.check(r.Close())
		for _, path := range away {
			r.world.Replug(path)
		}
	}
	r.open(r.paths...)
	r.waitFor(report.Healthy)
}

func TestACopyNeverTakesInTheOriginalsDisks(t *testing.T) {
	r := newRig(t, 4, 2, 2, roomy)
	r.append("f", 100_000)
	r.check(r.Close())
	var copies []string
	for _, path := range r.paths[:3] {
		copies = append(copies, strings.Replace(path, "fake", "copy", 1))
		r.world.Copy(path, copies[len(copies)-1])
	}
	before := r.world.Counters(r.paths[3]).WrittenBytes
	// By the second mount the copy remembers its own paths.
	for range 2 {
		r.open(copies...)
		r.append("f", 100_000)
		r.waitFor(report.Degraded)
		r.check(r.Close())
	}
	if r.world.Counters(r.paths[3]).WrittenBytes != before {
		t.Fatal("the original's disk was written to")
	}
}

func TestCompactionKeepsClonesShared(t *testing.T) {
	r := newRig(t, 4, 2, 2, roomy)
	for range 20 {
		r.append("kept", 50_000)
		r.append("dropped", 150_000)
	}
	for _, name := range []string{"a", "b", "c"} {
		r.files[name] = r.files["kept"][7:]
		if n, err := r.Tree().Clone(r.ino("kept"), 7, r.ino(name), 0, 1<<30); err != nil || int(n) != len(r.files[name]) {
			t.Fatalf("cloned %d bytes, %v", n, err)
		}
	}
	r.remove("dropped")
	if used := r.waitFor(report.Healthy).Space.UsedBytes; used > 1_200_000 {
		t.Fatalf("1 MB in four files takes %d bytes", used)
	}
}

func TestAFullVolumeGivesBackWhatIsDeleted(t *testing.T) {
	r := newRig(t, 3, 2, 1, 16<<20)
	promised, names := r.Space().FreeBytes, []string{"a", "b", "c", "d"}
	for _, name := range append(names, "e") {
		r.ino(name)
	}
	const piece = 64 << 10
	var fitted int64
	for i := 0; ; i++ {
		if err := r.tryAppend(names[i%4], piece); errors.Is(err, syscall.ENOSPC) {
			break
		} else {
			r.check(err)
		}
		fitted += piece
	}
	if fitted < promised*95/100 || fitted > promised*105/100 {
		t.Fatalf("%d bytes fitted, and %d were promised", fitted, promised)
	}
	r.remove("a")
	for range fitted / 5 / piece {
		r.append("e", piece)
	}
	r.waitFor(report.Healthy)
}

func TestTheOldDiskCanBePutBackInPlaceOfItsReplacement(t *testing.T) {
	r := newRig(t, 4, 2, 2, roomy)
	r.append("f", 2<<20)
	r.waitFor(report.Healthy)
	r.world.Move(r.paths[1], "/fake/shelf")
	r.world.Add(r.paths[1], roomy)
	r.Tick()
	for r.Status().Repair.RebuiltBytes == 0 {
		r.Step()
	}
	r.world.Unplug(r.paths[1])
	r.Tick()
	r.world.Move("/fake/shelf", r.paths[1])
	if s := r.waitFor(report.Healthy); len(s.Disks) != 4 {
		t.Fatalf("the disks are %+v", s.Disks)
	}
}

func TestADiskWithNoSoundLabelIsKnownByItsShards(t *testing.T) {
	r := newRig(t, 4, 2, 2, roomy)
	r.append("f", 1<<20)
	r.check(r.Close())
	r.world.FlipBit(r.paths[2], "label", 300)
	r.world.FlipBit(r.paths[2], "label.copy", 310)
	r.open(r.paths...)
	if s := r.waitFor(report.Healthy); s.Repair.RebuiltBytes != 0 || s.Disks[2].ChecksumErrors == 0 {
		t.Fatalf("the status is %+v", s)
	}
}
