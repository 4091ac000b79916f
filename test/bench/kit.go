package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// A kit is what all jobs of a run share. Its paths are absolute.
type kit struct {
	scratch string
	binary  string // msrfs
	release string // msrfs as released
	archive string // the Go source tree
	profile string // "" for no profiles
	keep    string // "" to keep no volume
	idleFor time.Duration
	drives  driveOptions
}

// prepareKit makes only what the jobs need, and finds a missing program before
// any time is spent on measuring.
func prepareKit(ctx context.Context, scratch string, o options, jobs []job) (k kit, err error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	if k.scratch, err = canonical(scratch); err != nil {
		return k, err
	}
	if k.drives = o.drives; o.profile != "" {
		if k.profile, err = filepath.Abs(o.profile); err != nil {
			return k, err
		}
	}
	if k.idleFor = o.idleFor; o.keep != "" {
		if k.keep, err = canonical(o.keep); err != nil {
			return k, fmt.Errorf("check -keep: %w", err)
		}
	}
	for _, j := range jobs {
		if err := k.provide(ctx, j, o.release); err != nil {
			return k, err
		}
	}
	return k, nil
}

// canonical gives the form of a path that the mount table shows.
func canonical(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

func (k *kit) provide(ctx context.Context, j job, givenRelease string) (err error) {
	if j.system.program != "" {
		if _, err := exec.LookPath(j.system.program); err != nil {
			return fmt.Errorf("install %s, or leave %s out of -systems: %w", j.system.program, j.system.name, err)
		}
	} else if j.system.releaseOf == "" && k.binary == "" {
		if k.binary, err = buildMsrfs(ctx, k.scratch); err != nil {
			return err
		}
	}
	if _, migrates := j.system.driver.(migrated); (migrates || j.system.releaseOf != "") && k.release == "" {
		if k.release, err = buildRelease(ctx, k.scratch, givenRelease); err != nil {
			return err
		}
	}
	if k.archive == "" && slices.ContainsFunc(j.series.steps, func(s step) bool { return s.unpacks }) {
		k.archive, err = packGoSource(ctx, k.scratch)
	}
	return err
}

func buildMsrfs(ctx context.Context, dir string) (string, error) {
	if given := os.Getenv("MSRFS_BIN"); given != "" {
		path, err := exec.LookPath(given)
		if err != nil {
			return "", fmt.Errorf("check MSRFS_BIN: %w", err)
		}
		return filepath.Abs(path)
	}
	path := filepath.Join(dir, "msrfs")
	if err := run(ctx, "env", "CGO_ENABLED=0", "go", "build", "-o", path, "github.com/msrfs/msrfs/cmd/msrfs"); err != nil {
		return "", fmt.Errorf("build msrfs (run from the repository, or set MSRFS_BIN): %w", err)
	}
	return path, nil
}

// packGoSource syncs the archive, or its writeback would land in a measurement.
func packGoSource(ctx context.Context, dir string) (string, error) {
	root, err := output(ctx, "go", "env", "GOROOT")
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "source.tar")
	if err := run(ctx, "tar", "-cf", path, "-C", filepath.Join(string(bytes.TrimSpace(root)), "src"), "."); err != nil {
		return "", err
	}
	return path, withFile(path, os.O_RDONLY, (*os.File).Sync)
}

// describeMachine leaves out what the kernel does not tell.
func describeMachine() string {
	text := fmt.Sprintf("%d cores", runtime.NumCPU())
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); model != nil {
			text += " of " + string(model[1])
		}
	}
	var system unix.Sysinfo_t
	if unix.Sysinfo(&system) == nil {
		text += fmt.Sprintf(", %.0f GiB of memory", float64(system.Totalram)*float64(system.Unit)/gib)
	}
	var name unix.Utsname
	if unix.Uname(&name) == nil {
		release, _, _ := bytes.Cut([]byte(unix.ByteSliceToString(name.Release[:])), []byte("-"))
		text += ", Linux " + string(release)
	}
	return text
}
