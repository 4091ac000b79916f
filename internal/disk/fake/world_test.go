package fake_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/disktest"
	"github.com/msrfs/msrfs/internal/disk/fake"
)

const (
	path   = "/d"
	sector = 512
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, w *fake.World) disk.Backend {
	t.Helper()
	b, err := w.Open(path, true)
	must(t, err)
	return b
}

// withFile returns a disk with a durable file "f" of two sectors of 'a'.
func withFile(t *testing.T, seed uint64) (*fake.World, disk.Backend) {
	t.Helper()
	w := fake.New(seed)
	b := open(t, w)
	must(t, b.Create("f"), b.WriteAt("f", sectors("aa"), 0), b.Sync("f"), b.SyncDir("."))
	return w, b
}

// sectors fills a sector with each letter.
func sectors(letters string) (p []byte) {
	for _, letter := range []byte(letters) {
		p = append(p, bytes.Repeat([]byte{letter}, sector)...)
	}
	return p
}

// letters undoes sectors.
func letters(t *testing.T, p []byte) (s string) {
	t.Helper()
	for part := range slices.Chunk(p, sector) {
		s += string(part[:1])
	}
	if !bytes.Equal(sectors(s), p) {
		t.Fatalf("a sector is torn within itself: %q", p)
	}
	return strings.ReplaceAll(s, "\x00", "0")
}

// outcomes gathers what run returns over many seeds.
func outcomes(run func(seed uint64) string) (seen []string) {
	for seed := range uint64(2000) {
		seen = append(seen, run(seed))
	}
	slices.Sort(seen)
	return slices.Compact(seen)
}

// listing gives the name and size of each file.
func listing(w *fake.World) string {
	var files []string
	for _, f := range w.Files(path) {
		files = append(files, fmt.Sprintf("{%s %d}", f.Name, f.Size))
	}
	return fmt.Sprint(files)
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestAFakeDiskConforms(t *testing.T) {
	disktest.Run(t, func(*testing.T) disktest.Site {
		w := fake.New(1)
		return disktest.Site{
			Open: w.Open, Path: path,
			Delete:   func(name string) error { w.DeleteFile(path, name); return nil },
			MoveAway: func() error { w.Move(path, "/away"); return nil },
		}
	})
}

func TestAPowerCutKeepsAnyMixOfUnsyncedSectorsAndSizes(t *testing.T) {
	run := func(seed uint64) string {
		w, b := withFile(t, seed)
		must(t, b.WriteAt("f", sectors("bbb"), sector))
		w.PowerCut()
		return letters(t, w.ReadFile(path, "f"))
	}
	expect(t, outcomes(run), "aa", "aa0", "aa00", "aa0b", "aab", "aab0", "aabb", "ab", "ab0", "ab00", "ab0b", "abb", "abb0", "abbb")
	for seed := range uint64(50) {
		if first, second := run(seed), run(seed); first != second {
			t.Fatalf("seed %d gave %q and then %q", seed, first, second)
		}
	}
}

func TestOnlySyncDirSavesANameAndARenameIsAtomic(t *testing.T) {
	run := func(syncDir bool) []string {
		return outcomes(func(seed uint64) string {
			w, b := withFile(t, seed)
			must(t, b.Create("new"), b.WriteAt("new", sectors("b"), 0), b.Sync("new"), b.Rename("new", "f"))
			if syncDir {
				must(t, b.SyncDir("."))
			}
			w.PowerCut()
			return listing(w)
		})
	}
	expect(t, run(false), "[{f 1024} {new 512}]", "[{f 1024}]", "[{f 512}]")
	expect(t, run(true), "[{f 512}]")
}

func TestAnUnsyncedDirectoryTakesItsFilesWithIt(t *testing.T) {
	expect(t, outcomes(func(seed uint64) string {
		w := fake.New(seed)
		b := open(t, w)
		must(t, b.Mkdir("sub"), b.Create("sub/f"), b.SyncDir("sub"))
		w.PowerCut()
		return listing(w)
	}), "[]", "[{sub/f 0}]")
}

func TestAKillKeepsUnsyncedWritesAtRisk(t *testing.T) {
	expect(t, outcomes(func(seed uint64) string {
		w, b := withFile(t, seed)
		must(t, b.Lock(), b.WriteAt("f", sectors("b"), 0))
		w.Kill()
		w.Restart()
		must(t, open(t, w).Lock())
		if !errors.Is(b.Sync("f"), disk.ErrGone) {
			t.Fatal("a backend outlived its process")
		}
		afterKill := letters(t, w.ReadFile(path, "f"))
		w.PowerCut()
		return afterKill + " " + letters(t, w.ReadFile(path, "f"))
	}), "ba aa", "ba ba")
}

func TestTheNthMutatingCallCutsThePower(t *testing.T) {
	w, b := withFile(t, 1)
	w.PowerCutAt(2)
	_, err := b.ReadAt("f", make([]byte, 1), 0)
	must(t, err, b.Create("g"))
	if err := b.Sync("g"); !errors.Is(err, disk.ErrGone) || !w.Down() || w.Mutations() != 6 {
		t.Fatalf("got %v after %d mutations", err, w.Mutations())
	}
	if _, err := w.Open(path, false); !errors.Is(err, disk.ErrGone) {
		t.Fatalf("opening with no power gave %v", err)
	}
}

func TestSpaceIsChargedAndGivenBack(t *testing.T) {
	w, b := withFile(t, 1)
	w.SetCapacity(path, 4*disk.BlockBytes)
	must(t, b.Reserve("f", 4*disk.BlockBytes), b.Create("g"), b.WriteAt("f", sectors("b"), 3*disk.BlockBytes))
	if err := b.WriteAt("g", []byte("x"), 0); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v", err)
	}
	must(t, b.Truncate("f", 1), b.WriteAt("g", sectors("b"), disk.BlockBytes), b.Rename("g", "f"))
	if used := w.UsedBytes(path); used != 2*disk.BlockBytes {
		t.Fatalf("%d bytes are in use", used)
	}
	if c := w.Counters(path); c.WrittenBytes != 4*sector || c.Syncs != 2 {
		t.Fatalf("counted %+v", c)
	}
}

func TestADiskComesBackWithItsFilesAndABareMountPointIsAnotherFilesystem(t *testing.T) {
	w, b := withFile(t, 1)
	before, err := b.Probe()
	must(t, err)
	w.Unmount(path)
	if p, err := b.Probe(); err != nil || p.Same || !p.Empty || p.MountPoint == before.MountPoint {
		t.Fatalf("the mount point probes as %+v, %v", p, err)
	}
	w.Replug(path)
	w.Copy(path, "/twin")
	if !errors.Is(b.Sync("f"), disk.ErrGone) || letters(t, w.ReadFile(path, "f")) != "aa" {
		t.Fatal("the old backend lives, or the file does not")
	}
	w.Wipe(path)
	if p, err := b.Probe(); err != nil || p.Same || !p.Empty || p.MountPoint != before.MountPoint {
		t.Fatalf("the new drive probes as %+v, %v", p, err)
	}
	expect(t, append(w.Paths(), letters(t, w.ReadFile("/twin", "f"))), path, "/twin", "aa")
}

func TestAHungCallHasNoEffectOnceItsBackendIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, b := withFile(t, 1)
		w.SetHung(path, true)
		d := disk.Guard(b, path, time.Second)
		if err := d.WriteAt("f", sectors("b"), 0); !errors.Is(err, disk.ErrTimeout) {
			t.Fatalf("got %v", err)
		}
		must(t, d.Close())
		w.Mend(path)
		synctest.Wait()
		expect(t, []string{letters(t, w.ReadFile(path, "f"))}, "aa")
	})
}

func TestASkippedSyncSavesNothingAndNamesItsCaller(t *testing.T) {
	var sites []string
	lost := false
	for seed := range uint64(10) {
		w, b := withFile(t, seed)
		w.SkipSyncs(func(c fake.SyncCall) bool {
			sites = append(sites, c.Site())
			return c.Name == "f"
		})
		d := disk.Guard(b, path, time.Hour)
		must(t, d.WriteSync("f", sectors("b"), 0))
		must(t, d.SyncDir("."))
		must(t, b.Sync("f"))
		w.PowerCut()
		lost = lost || letters(t, w.ReadFile(path, "f")) == "aa"
	}
	slices.Sort(sites)
	sites = slices.Compact(sites)
	foreign := slices.ContainsFunc(sites, func(site string) bool { return !strings.HasPrefix(site, "fake/world_test.go:") })
	if !lost || len(sites) != 3 || foreign {
		t.Fatalf("a write was lost: %v; the sites are %q", lost, sites)
	}
}
