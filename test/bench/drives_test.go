package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/msrfs/msrfs/test/bench/spindle"
)

func driveOptionsOf(t *testing.T, args string) options {
	t.Helper()
	o, err := parseDriveOptions(strings.Fields(args))
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestDriveRowsShareVolumesAndRunWhatTheyNeed(t *testing.T) {
	for args, want := range map[string]string{
		"-rows rebuild,scrub":                 "clay42: write scrub rebuild; bare: write read",
		"-rows degraded -bare=false":          "clay42: write read degraded",
		"-rows read-four,torrent":             "clay42: writers read-four; clay42: torrent; bare: writers read-four; bare: torrent",
		"-rows rebuild-ia,spread -bare=false": "ia33: rebuild-ia; twelve: spread",
	} {
		if got := describeJobs(driveJobs(driveOptionsOf(t, args))); got != want {
			t.Errorf("%s:\n got %s\nwant %s", args, got, want)
		}
	}
}

func TestEveryDriveLineHasItsSteps(t *testing.T) {
	o := driveOptionsOf(t, "")
	steps := map[string]bool{}
	for _, j := range driveJobs(o) {
		for _, st := range j.series.steps {
			steps[j.system.name+"/"+st.name] = true
		}
	}
	for _, l := range driveLines(o.load) {
		if !steps[l.system+"/"+string(l.row)] || l.bare != "" && !steps[nameBare+"/"+string(l.bare)] {
			t.Errorf("nothing measures %q of %s, or the bare drive beside it", l.label, l.row)
		}
	}
}

func TestBadDriveOptionsAreRefused(t *testing.T) {
	for _, args := range []string{"-rows fsync", "-size 1GB", "-lose 6", "-lose -1", "-pace 0", "-pace slow", "-limit 0s", "write"} {
		if _, err := parseDriveOptions(strings.Fields(args)); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}

func TestSpecimensReadBackAndNoticeOneWrongByte(t *testing.T) {
	ctx := t.Context()
	for _, thin := range []bool{false, true} {
		for name, write := range map[string]func(specimen) error{
			"stream":  func(f specimen) error { return f.write(ctx, streaming) },
			"torrent": func(f specimen) error { return f.writeAsTorrent(ctx) },
			"image":   func(f specimen) error { return f.writeAsImage(ctx) },
		} {
			f := specimen{path: filepath.Join(t.TempDir(), name), bytes: 2 * mib, thin: thin}
			if err := write(f); err != nil {
				t.Fatal(err)
			}
			if err := f.read(ctx, streaming); err != nil {
				t.Errorf("%+v: %v", f, err)
			}
			other := f
			if other.number++; other.read(ctx, streaming) == nil {
				t.Errorf("%+v passed for another file", f)
			}
			content, err := os.ReadFile(f.path)
			if err != nil {
				t.Fatal(err)
			}
			content[f.bytes-1]++
			if err := os.WriteFile(f.path, content, 0o644); err != nil || f.read(ctx, streaming) == nil {
				t.Errorf("%+v passed with a wrong byte: %v", f, err)
			}
		}
	}
}

func TestDriveTableJudgesTheBusiestDrive(t *testing.T) {
	r, err := openResults("")
	if err != nil {
		t.Fatal(err)
	}
	r.Load.Bytes = gib
	record := func(system, step string, busy, elapsed time.Duration) {
		e := effort{elapsed: elapsed, drives: []spindle.Usage{{Busy: busy / 2, Seeks: 99}, {Busy: busy, Seeks: 7, ReadBytes: 3 * mib}}}
		if err := r.add(system, step, e.against(2*spindle.BytesPerSecond)); err != nil {
			t.Fatal(err)
		}
	}
	record(nameClay, "read", 2200*time.Millisecond, 4400*time.Millisecond)
	record(nameClay, "degraded", 10*time.Second, 11*time.Second)
	record(nameBare, "read", 2100*time.Millisecond, 3*time.Second)
	for _, want := range []string{
		"| read it | 1.10 | ≤ 1.15 | yes | 2.00 s | 1.05 | 2.20 | **2.00** | 7 | 3 | 0 |",
		"| … its rate over the healthy one | 0.40 | ≥ 0.5 | **no** |",
	} {
		if got := driveTable(r); !strings.Contains(got, want) || strings.Contains(got, "scrub") {
			t.Errorf("want %s and no scrub in%s", want, got)
		}
	}
	record(nameBare, "model-skip8", 2*time.Second, 2*time.Second)
	if _, err := modelTable(r); err == nil {
		t.Error("a model in which skipping is free passed")
	}
}
