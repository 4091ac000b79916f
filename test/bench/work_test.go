package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func describeJobs(all []job) string {
	var jobs []string
	for _, j := range all {
		text := j.system.name + ":"
		for _, st := range j.series.steps {
			text += " " + st.name
		}
		jobs = append(jobs, text)
	}
	return strings.Join(jobs, "; ")
}

func TestScheduleRunsWhatRowsNeed(t *testing.T) {
	for args, want := range map[string]string{
		"-rounds 1 -rows rebuild,remove -systems btrfs,snapraid": "btrfs: write rebuild; snapraid: rebuild; btrfs: unpack remove",
		"-rounds 2 -rows fsync,crash -systems msrfs42,msrfs33":   "msrfs42: fsync; msrfs33: fsync; msrfs33: fsync; msrfs42: fsync; msrfs42: tenfold-write crash",
		// btrfs must never be read during its replace.
		"-rounds 1 -rows foreground": "msrfs42: write foreground; release: write foreground; msrfs33: write foreground",
		"-rows link":                 "link-release: link-write link-rebuild; link-ia: link-write link-rebuild; link-rs: link-write link-rebuild",
		// The release goes first as often as not.
		"-versus-release -rounds 2 -rows read,fsync": "msrfs42: write read; release: write read; release: fsync; msrfs42: fsync; " +
			"release: write read; msrfs42: write read; msrfs42: fsync; release: fsync",
		"-rows idle,clones": "msrfs42: vast-idle; msrfs42: one-clone; msrfs42: clones",
	} {
		o, err := parseOptions(strings.Fields(args))
		if err != nil {
			t.Fatal(err)
		}
		if got := describeJobs(schedule(o)); got != want {
			t.Errorf("%s:\n got %s\nwant %s", args, got, want)
		}
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for _, args := range []string{"-rows writ", "-systems zfs", "-size 1GB", "-size 4MiB", "-rounds -1", "-files 5", "write",
		"-volume-files 100", "-volume-files 10000", "-volume-size 0", "-volume-size lots", "-clones 0", "-idle 0s"} {
		if _, err := parseOptions(strings.Fields(args)); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}

func TestReadNoticesAWrongBlock(t *testing.T) {
	path := filepath.Join(t.TempDir(), largeFile)
	if err := writeSynced(t.Context(), path, 2*mib); err != nil {
		t.Fatal(err)
	}
	if read, err := readPattern(t.Context(), path, 2*mib, 0); read != 2*mib || err != nil {
		t.Fatalf("read %d bytes of a sound file: %v", read, err)
	}
	for name, block := range map[string][]byte{"zeroed": make([]byte, blockBytes), "misplaced": pattern(0, blockBytes)} {
		err := withFile(path, os.O_WRONLY, func(f *os.File) error {
			_, err := f.WriteAt(block, mib+blockBytes)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := readPattern(t.Context(), path, 2*mib, 0); err == nil {
			t.Errorf("a %s block passed", name)
		}
	}
}

func TestAFifthOfTheFilesShareADirectory(t *testing.T) {
	const count = 10_000
	names, dirs := map[string]bool{}, map[string]int{}
	for i := range count {
		path := manyPath(i, count)
		names[path] = true
		dirs[filepath.Base(filepath.Dir(path))]++
	}
	if len(names) != count || dirs["crowded"] != count/5 || dirs["dir0"] != filesPerDir {
		t.Errorf("%d distinct files, spread as %v", len(names), dirs)
	}
}

func TestTimeLimitEndsAProgram(t *testing.T) {
	err := within(t.Context(), time.Millisecond, func(ctx context.Context) error { return run(ctx, "sleep", "600") })
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want the deadline", err)
	}
}
