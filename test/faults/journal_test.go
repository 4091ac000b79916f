package faults

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

// harmJournal passes each file of a disk's journal to harm, and writes back what it changes.
func harmJournal(t *testing.T, disk string, harm func(name string, p []byte)) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(disk, "journal", "*"))
	rig.Check(t, err)
	harmed := false
	for _, path := range paths {
		was := contentsOf(t, path)
		p := bytes.Clone(was)
		if harm(filepath.Base(path), p); !bytes.Equal(p, was) {
			harmed = true
			rig.Check(t, os.WriteFile(path, p, 0o600))
		}
	}
	if !harmed {
		t.Fatalf("nothing was harmed on %s", disk)
	}
}

// invertAt inverts the bits of mask in the byte where a text first stands.
func invertAt(text string, mask byte) func(string, []byte) {
	return func(_ string, p []byte) {
		if i := bytes.Index(p, []byte(text)); i >= 0 {
			p[i] ^= mask
		}
	}
}

// salvageAsOffered runs the mount that a refusal offers.
func salvageAsOffered(t *testing.T, v *rig.Volume) {
	t.Helper()
	refusal, mounted := v.TryMount()
	if mounted {
		t.Fatal("the damage was not noticed")
	}
	v.Must(offered(t, refusal.Output(), "mount", v.Disks)...)
}

func TestADamagedCommitOfAnEarlierMountIsNotTheEndOfTheJournal(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	want := rig.Files{"first": rig.WriteFile(t, v.Path("first"), 0, MiB)}
	v.Unmount()
	rig.Check(t, os.Rename(v.Disks[1], v.Disks[1]+".away"))
	for _, name := range []string{"second", "third"} {
		v.Mount()
		want[name] = rig.WriteFile(t, v.Path(name), 1, MiB)
		v.Unmount()
	}
	rig.Check(t, errors.Join(os.Rename(v.Disks[1]+".away", v.Disks[1]), os.RemoveAll(v.State)))
	// The stale disk's log ends where the first commit that it missed begins.
	harmJournal(t, v.Disks[0], func(name string, p []byte) {
		stale := contentsOf(t, filepath.Join(v.Disks[1], "journal", name))
		if end := len(bytes.TrimRight(stale, "\x00")); strings.HasPrefix(name, "log") && end > 0 {
			p[end+30] ^= 1
		}
	})
	salvageAsOffered(t, v)
	v.Wait()
	want.Verify(t, v.Mnt)
	v.Unmount()
	rig.Check(t, os.RemoveAll(v.Disks[0]))
	v.Mount()
	want.Verify(t, v.Mnt)
}

func TestACommitLostOnEveryDiskIsReportedAndCostsOnlyItsFile(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	want := rig.Files{}
	for i, name := range []string{"first", "the-lost-one", "third", "fourth"} {
		want[name] = rig.WriteFile(t, v.Path(name), uint64(i), MiB)
	}
	v.Unmount()
	delete(want, "the-lost-one")
	for _, disk := range v.Disks {
		harmJournal(t, disk, invertAt("the-lost-one", 0xff))
	}
	rig.Check(t, os.RemoveAll(v.State))
	theRestIsIn := func(dir string) {
		got := rig.ReadTree(t, dir)
		maps.DeleteFunc(got, func(name string, _ rig.File) bool { return strings.HasPrefix(name, "lost+found") })
		if diff := want.Diff(got); diff != "" {
			t.Fatal(diff)
		}
	}

	wantPrinted(t, v.Expect(exitDamaged, append([]string{"status", "--check"}, v.Disks...)...).Output(), "journal is damaged", "msrfs mount --salvage")
	wantPrinted(t, v.Expect(exitFailed, append([]string{"extract", "--to", "out"}, v.Disks...)...).Output(), "1 commit")
	theRestIsIn(filepath.Join(v.Dir, "out"))
	v.Mount("-o", "ro")
	theRestIsIn(v.Mnt)
	v.Unmount()

	salvageAsOffered(t, v)
	theRestIsIn(v.Mnt)
	rig.Check(t, os.RemoveAll(v.Path("lost+found")))
	want["new"] = rig.WriteFile(t, v.Path("new"), 9, MiB)
	v.Wait()
	v.Remount()
	want.Verify(t, v.Mnt)
}

func TestTheLastCopyOfAJournalOutlastsTheLossOfItsHeaders(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	want := rig.Files{"file": rig.WriteFile(t, v.Path("file"), 1, MiB)}
	v.Unmount()
	rig.Check(t, os.RemoveAll(v.Disks[1]))
	// The second round proves that the first mount mended what it could do without.
	for _, files := range [][]string{{"log", "checkpoint"}, {"headers"}, {"log", "checkpoint"}} {
		rig.Check(t, os.RemoveAll(v.State))
		harmJournal(t, v.Disks[0], func(name string, p []byte) {
			switch kind, _, _ := strings.Cut(name, "."); {
			case kind == "headers" && kind == files[0]:
				clear(p)
			case kind == files[0] || kind == files[len(files)-1]:
				clear(p[:min(len(p), 32)])
			}
		})
		v.Mount()
		want.Verify(t, v.Mnt)
		v.Unmount()
	}
}

func TestAFullStateDirectoryStillKnowsThatADiskIsStale(t *testing.T) {
	t.Parallel()
	v := rig.New(t, 2)
	drive := rig.Tmpfs(t, 100*MiB)
	v.State = filepath.Join(drive, "state")
	v.Format()
	rig.Check(t, os.Rename(v.Disks[1], v.Disks[1]+".away"))
	v.Mount()
	want := rig.Files{"file": rig.WriteFile(t, v.Path("file"), 1, MiB)}
	v.Unmount()
	swap := func(in, out string) {
		rig.Check(t, errors.Join(os.Rename(in+".away", in), os.Rename(out, out+".away")))
	}
	staleIsRefused := func(when string) {
		swap(v.Disks[1], v.Disks[0])
		if r, mounted := v.TryMount(); mounted || !strings.Contains(r.Output(), "stale") {
			t.Fatalf("%s: %v", when, r)
		}
		swap(v.Disks[0], v.Disks[1])
	}
	fill := func(name string) {
		if _, err := rig.TryWriteFile(filepath.Join(drive, name), 2, 100*MiB); !errors.Is(err, syscall.ENOSPC) {
			t.Fatal(err)
		}
	}
	fill("filler")
	staleIsRefused("with no room")

	reaches, err := filepath.Glob(filepath.Join(v.State, "index", "reach-*"))
	rig.Check(t, err)
	for _, path := range reaches {
		rig.Check(t, os.Rename(path, path+".away"))
		staleIsRefused("by the index alone")
		rig.Check(t, os.Rename(path+".away", path))
	}

	// With no room, the index still covers a commit that the last copy has lost.
	harmJournal(t, v.Disks[0], invertAt("file", 0xff))
	v.Mount()
	want.Verify(t, v.Mnt)
	v.Unmount()

	tables, err := filepath.Glob(filepath.Join(v.State, "index", "*", "*"))
	rig.Check(t, err)
	for _, path := range tables {
		rig.Check(t, os.Truncate(path, 0))
	}
	staleIsRefused("with the index destroyed")
}

func TestExtractFailsOnAJournalThatIsOlderThanTheShards(t *testing.T) {
	t.Parallel()
	v := rig.Mounted(t, 2)
	rig.WriteFile(t, v.Path("first"), 0, MiB)
	v.Unmount()
	for _, disk := range v.Disks {
		rig.Check(t, os.CopyFS(disk+".journal", os.DirFS(filepath.Join(disk, "journal"))))
	}
	v.Mount()
	rig.WriteFile(t, v.Path("second"), 1, MiB)
	v.Unmount()
	for _, disk := range v.Disks {
		journal := filepath.Join(disk, "journal")
		rig.Check(t, errors.Join(os.RemoveAll(journal), os.Rename(disk+".journal", journal)))
	}
	out := filepath.Join(v.Dir, "out")
	r := v.Run(append([]string{"extract", "--to", out}, v.Disks...)...)
	if _, err := os.Stat(filepath.Join(out, "first")); err != nil || r.Code != 1 || !strings.Contains(r.Stderr, "may lack files") {
		t.Fatalf("%v, and the copy of the older file: %v", r, err)
	}
}
