package fake_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/disk/fake"
)

// stored returns the durable files of the disk.
func stored(w *fake.World) map[string]string {
	files := map[string]string{}
	w.EachStored(path, func(f fake.Stored) { files[f.Name] = string(f.Data) })
	return files
}

func TestEachLieLosesAcknowledgedWritesAndMendingEndsIt(t *testing.T) {
	for _, lie := range []fake.Lie{fake.LosesSyncs, fake.DropsWrites, fake.MisplacesWrites} {
		lost := 0
		for seed := range uint64(20) {
			w, b := withFile(t, seed)
			must(t, b.Mkdir("d"), b.Create("d/g"), b.SyncDir("d"), b.SyncDir("."))
			w.SetLie(path, lie)
			must(t, b.WriteAt("d/g", sectors("x"), 0), b.Sync("d/g"), b.WriteAt("f", sectors("bb"), 0), b.Sync("f"))
			w.Mend(path)
			if string(w.ReadFile(path, "d/g")) != string(sectors("x")) {
				lost++
			}
			must(t, b.Truncate("d/g", 0), b.WriteAt("d/g", sectors("y"), 0), b.Sync("d/g"))
			if got := stored(w); got["f"] != string(sectors("bb")) || got["d/g"] != string(sectors("y")) {
				t.Fatalf("seed %d: lie %d harmed the top directory, or outlasted Mend", seed, lie)
			}
		}
		if lost == 0 {
			t.Errorf("lie %d never lost a write", lie)
		}
	}
}

func TestOnlyWhatIsBothDurableAndReadableCountsAsStored(t *testing.T) {
	w, b := withFile(t, 1)
	must(t, b.WriteAt("f", sectors("bbb"), 0), b.Create("unnamed"), b.Sync("unnamed"), b.Rename("f", "g"))
	if got := stored(w); !maps.Equal(got, map[string]string{"g": string(sectors("aa"))}) {
		t.Errorf("stored are %v", slices.Collect(maps.Keys(got)))
	}
	w.BreakSector(path, "g", sector)
	w.EachStored(path, func(f fake.Stored) {
		if f.Range(0, sector) == nil || f.Range(sector, 1) != nil || f.Range(2*sector, 1) != nil {
			t.Error("a range must be given if and only if the medium has it")
		}
	})
}

func TestRevertingChangesADiskUnderItsBackend(t *testing.T) {
	w, b := withFile(t, 1)
	w.Copy(path, "/old")
	must(t, b.WriteAt("f", sectors("bb"), 0), b.Sync("f"))
	w.Revert(path, "/old")
	p := make([]byte, 2*sector)
	_, err := b.ReadAt("f", p, 0)
	if must(t, err); letters(t, p) != "aa" {
		t.Errorf("the file holds %q", letters(t, p))
	}
}

func TestDisksShareADriveOnlyOnOneHost(t *testing.T) {
	w := fake.New(1)
	var devices []string
	for path, place := range map[string]fake.Place{"/a": {Device: "x"}, "/b": {Device: "x"}, "/c": {Device: "x", Host: "h"}, "/d": {}} {
		w.Add(path, fake.DefaultCapacity)
		w.SetPlace(path, place)
		w.Wipe(path)
		b, err := w.Open(path, false)
		must(t, err)
		probe, err := b.Probe()
		if must(t, err); probe.Host != place.Host {
			t.Errorf("%s is on the host %q", path, probe.Host)
		}
		devices = append(devices, probe.Device)
	}
	if slices.Sort(devices); len(slices.Compact(devices)) != 3 {
		t.Errorf("the drives are %q", devices)
	}
}
