package engine

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/report"
)

// indexDamage lists ways to harm each of the index's files.
var indexDamage = map[string]func(path string, p []byte) error{
	"deleted": func(path string, _ []byte) error { return os.RemoveAll(filepath.Dir(filepath.Dir(path))) },
	"emptied": func(path string, _ []byte) error { return os.Truncate(path, 0) },
	"halved":  func(path string, p []byte) error { return os.Truncate(path, int64(len(p)/2)) },
	"zeroed":  func(path string, p []byte) error { return overwriteFile(path, make([]byte, len(p))) },
	"scrambled": func(path string, p []byte) error {
		for i := range p {
			p[i] = byte(i * i >> 3)
		}
		return overwriteFile(path, p)
	},
	"a bit of a table flipped":      flipBit(".sst"),
	"a bit of a value file flipped": flipBit(".vlog"),
}

// flipBit passes over the file that badger has begun, which is all zeros.
func flipBit(suffix string) func(path string, p []byte) error {
	return func(path string, p []byte) error {
		if filepath.Ext(path) != suffix || len(bytes.Trim(p[len(p)/2:], "\x00")) == 0 {
			return nil
		}
		// One of the two may lie in badger's own few bytes between pages, which are never read.
		p[len(p)/2] ^= 4
		p[max(0, len(p)/2-64)] ^= 4
		return overwriteFile(path, p)
	}
}

func overwriteFile(path string, p []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(p)
	return errors.Join(err, f.Close())
}

func TestADamagedIndexIsRebuiltAndNeverReachesACheckpoint(t *testing.T) {
	for name, damage := range indexDamage {
		for when, mounted := range map[string]bool{"mounted": true, "unmounted": false} {
			t.Run(name+" while "+when, func(t *testing.T) {
				t.Parallel()
				r := newStoreRig(t, 1, Options{Manual: true, StateDir: t.TempDir()})
				r.write(3000)
				r.must(r.mount(0, 1, 2, 3))
				if !mounted {
					r.unmount()
				}
				if r.seen(report.EventIndexRebuilt) {
					t.Fatal("a sound index was rebuilt")
				}
				files, err := filepath.Glob(filepath.Join(r.options.StateDir, "index", "*", "*"))
				r.must(err)
				for _, path := range files {
					p, _ := os.ReadFile(path)
					r.must(damage(path, p))
				}
				if !mounted {
					r.must(r.mount(0, 1, 2, 3))
				}
				r.verify()
				r.write(10)
				r.must(errors.Join(r.renew(), r.Maintain()))
				if !r.seen(report.EventIndexRebuilt) || r.Problem() != "" {
					t.Errorf("events %v, problem %q", r.events, r.Problem())
				}
				r.options.StateDir = ""
				r.must(r.mount(1))
				r.verify()
			})
		}
	}
}

func TestAnIndexThatCannotBeSavedWaitsInMemory(t *testing.T) {
	state := filepath.Join(t.TempDir(), "state")
	if err := os.WriteFile(state, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	r := newStoreRig(t, 1, Options{Manual: true, StateDir: state, JournalBytes: 4096})
	r.write(1000)
	r.must(r.Maintain())
	r.verify()
	if !strings.Contains(r.Problem(), state) || !r.seen(report.EventIndexProblem) {
		t.Fatalf("events %v, problem %q", r.events, r.Problem())
	}
	r.must(os.Remove(state))
	r.must(r.Maintain())
	if problem := r.Problem(); problem != "" {
		t.Fatal(problem)
	}
	r.must(r.mount(0, 1))
	r.verify()
	if r.seen(report.EventIndexRebuilt) {
		t.Error("the index was not saved once it could be")
	}
}

func TestStaleDisksAreRefusedWhateverBefallsTheIndex(t *testing.T) {
	for name, damage := range indexDamage {
		if name == "deleted" {
			continue // which is how a person accepts them
		}
		r := newStoreRig(t, 1, Options{Manual: true, StateDir: t.TempDir()})
		r.must(r.mount(0, 1))
		r.write(10)
		r.unmount()
		pattern := filepath.Join(r.options.StateDir, "index", "*", "*")
		files, err := filepath.Glob(pattern)
		r.must(err)
		for _, path := range files {
			p, _ := os.ReadFile(path)
			r.must(damage(path, p))
		}
		err = r.mount(2, 3)
		if left, _ := filepath.Glob(pattern); !errors.Is(err, journal.ErrStale) || len(left) == 0 {
			t.Errorf("%s: %d files of the index are left, and the error is %v", name, len(left), err)
		}
		r.must(r.mount(0, 1))
		r.verify()
		if homes, _ := filepath.Glob(filepath.Join(pattern, "..", "MANIFEST")); len(homes) != 1 {
			t.Errorf("%s: %d indexes are left after a rebuild", name, len(homes))
		}
	}
}

func TestTheIndexRefusesStaleDisksAndYieldsToAnotherHistory(t *testing.T) {
	state := t.TempDir()
	r := newStoreRig(t, 1, Options{Manual: true, StateDir: state})
	r.must(r.mount(0, 1))
	r.write(10)
	if err := r.mount(2, 3); !errors.Is(err, journal.ErrStale) || !strings.Contains(err.Error(), state) {
		t.Fatalf("stale disks: %v", err)
	}
	r.options.StateDir, r.model = "", map[string]string{"first": "record"}
	r.must(r.mount(2, 3))
	r.write(10)
	r.options.StateDir = state
	r.must(r.mount(2, 3))
	r.verify()
	if !r.seen(report.EventIndexRebuilt) {
		t.Error("the other half's index was kept")
	}
}
