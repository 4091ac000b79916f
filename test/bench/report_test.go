package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var fullLoad = load{Bytes: gib, Files: 1_000_000, Vast: vast{Files: 10_000_000, Bytes: 100e12, Clones: 200_000}}

func begun(t *testing.T, path string) *results {
	t.Helper()
	r, err := openResults(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := r.begin(fullLoad, "a <machine> & more"); err != nil {
		t.Fatal(err)
	}
	return r
}

func record(t *testing.T, r *results, system, step string, q quantity, values ...float64) {
	t.Helper()
	for _, v := range values {
		if err := r.add(system, step, readings{q: v}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTableJudgesMediansAgainstTargets(t *testing.T) {
	r := begun(t, "")
	record(t, r, nameMsrfs, "write", mibPerSecond, 900, 100, 300)
	record(t, r, nameBtrfs, "write", mibPerSecond, 300, 500)
	record(t, r, nameMsrfs, "unpack", seconds, 4)
	record(t, r, nameMergerfs, "unpack", seconds, 8)
	record(t, r, nameMsrfs, "rebuild", readsPerByte, 2.5)
	record(t, r, nameBtrfs, "rebuild", readsPerByte, 5)
	record(t, r, nameMsrfs, "fsync", perSecond, 1200)
	record(t, r, nameMsrfs, "read", memoryMiB, 100, 600, 100)
	record(t, r, nameMsrfs, "tenth-create", seconds, 10)
	record(t, r, nameMsrfs, "million-create", seconds, 160)
	record(t, r, nameLinkIA, "link-rebuild", seconds, 3)
	record(t, r, nameLinkRS, "link-rebuild", seconds, 5.1)
	got := markdown(r)
	for _, want := range []string{
		"| write 1 GiB | MiB/s | 300 | 400 | – | ≥ 1.3× btrfs | 0.75× | **no** |",
		"| 4.00 | – | 8.00 | ≥ 1.5× as fast as mergerfs | 2.00× | yes |",
		"| 2.50 | 5.00 | – | ≤ 0.55× btrfs | 0.50× | yes |",
		"| 1,200 | – | – | ≥ 1.7× btrfs | – | – |",
		"| peak daemon memory | MiB | 600 | – | – | ≤ 512 | – | **no** |",
		"| create 1,000,000 files | µs per file | 160 | ≤ 1.5× at a tenth | 1.60× | **no** |",
		"| 3.00 | 5.10 | ≥ 1.6× as fast as link-rs | 1.70× | yes |",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
	if strings.Contains(got, "SnapRAID") || strings.Contains(got, "random") {
		t.Errorf("shows what was not measured:\n%s", got)
	}
}

func TestEachRowIsHeldAgainstTheRelease(t *testing.T) {
	r := begun(t, "")
	record(t, r, nameMsrfs, "write", mibPerSecond, 85)
	record(t, r, nameRelease, "write", mibPerSecond, 100)
	record(t, r, nameMsrfs, "unpack", seconds, 4)
	record(t, r, nameRelease, "unpack", seconds, 5)
	record(t, r, nameLinkIA, "link-rebuild", seconds, 5)
	record(t, r, nameLinkRelease, "link-rebuild", seconds, 4)
	got := markdown(r)
	for _, want := range []string{
		"| write 1 GiB | MiB/s | 85.0 | 100 | 0.85× | **no** |",
		"| unpack the Go source tree | seconds | 4.00 | 5.00 | 1.25× | yes |",
		"| seconds | 5.00 | 4.00 | 0.80× | **no** |",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestLimitsAreHeldAgainstTheirBases(t *testing.T) {
	r := begun(t, "")
	record(t, r, nameMsrfs, "lesser-delete", seconds, 10)
	record(t, r, nameMsrfs, "vast-delete", seconds, 16)
	record(t, r, nameMsrfs, "vast-idle", requests, 1)
	record(t, r, nameMsrfs, "vast-reindex", memoryMiB, 513)
	record(t, r, nameMsrfs, "one-clone", writtenMiB, 8)
	record(t, r, nameMsrfs, "clones", writtenMiB, 10)
	got := markdown(r)
	for _, want := range []string{
		"| delete | µs each | 160 | ≤ 1.5× at a tenth | 1.60× | **no** |",
		"| requests | 1.00 | ≤ 0 | – | **no** |",
		"at 10,000,000 files and 100 TB | MiB | 513 | ≤ 512 | – | **no** |",
		"200,000 clones: written | MiB | 10.0 | ≤ 2× with one | 1.25× | yes |",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestLaterRunReplacesOnlyWhatItMeasures(t *testing.T) {
	path := filepath.Join(t.TempDir(), "results.json")
	first := begun(t, path)
	record(t, first, nameMsrfs, "write", mibPerSecond, 1, 2, 3)
	record(t, first, nameBtrfs, "write", mibPerSecond, 7)
	record(t, begun(t, path), nameMsrfs, "write", mibPerSecond, 10, 20)

	r := begun(t, path)
	if v, n := r.value(nameMsrfs, of(mibPerSecond, "write")); v != 15 || n != 2 {
		t.Errorf("msrfs has median %v of %d samples, want 15 of 2", v, n)
	}
	if v, n := r.value(nameBtrfs, of(mibPerSecond, "write")); v != 7 || n != 1 {
		t.Errorf("btrfs has median %v of %d samples, want 7 of 1", v, n)
	}
	if r.begin(load{Bytes: 64 * mib, Files: fullLoad.Files}, r.Machine) == nil {
		t.Error("samples of another size were let in")
	}
}

func TestChartDrawsBarsInProportion(t *testing.T) {
	r := begun(t, "")
	record(t, r, nameMsrfs, "write", mibPerSecond, 100)
	record(t, r, nameBtrfs, "write", mibPerSecond, 400)
	var svg struct {
		Bars []struct {
			Width float64 `xml:"width,attr"`
		} `xml:"g>rect"`
	}
	if err := xml.Unmarshal([]byte(chart(r)), &svg); err != nil {
		t.Fatal(err)
	}
	if len(svg.Bars) != 2 || svg.Bars[0].Width != barWidth/4 || svg.Bars[1].Width != barWidth {
		t.Errorf("bars are %v, want a quarter and the whole of %d", svg.Bars, barWidth)
	}
}

func FuzzSavedResultsGiveAWellFormedChart(f *testing.F) {
	f.Add([]byte(`{"machine":"<&>","load":{"bytes":1},"samples":{"msrfs42/write":[{"mib_per_second":0},null]}}`))
	f.Add([]byte(`{"samples":null}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		path := filepath.Join(t.TempDir(), "results.json")
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		r, err := openResults(path)
		if err != nil {
			return
		}
		if !strings.HasPrefix(markdown(r), "Measured on ") {
			t.Error("the report has no heading")
		}
		if svg := chart(r); svg != "" {
			if err := xml.Unmarshal([]byte(svg), &struct{}{}); err != nil {
				t.Errorf("%v in\n%s", err, svg)
			}
		}
	})
}
