package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/report"
)

// msrfs drives the product through its command line.
type msrfs struct {
	code string // the flags of format
	// remote puts every disk behind the link.
	remote                bool
	compressed, encrypted bool
}

// disks returns the arguments that name dirs to a verb that opens them.
func (m msrfs) disks(s *session, dirs []string) []string {
	var args []string
	if m.remote {
		args = []string{"--ssh-command", s.bed.sshCommand()}
	}
	if m.encrypted {
		args = append(args, "--key-file", s.bed.keyFile())
	}
	for _, dir := range dirs {
		args = append(args, m.disk(dir))
	}
	return args
}

func (m msrfs) disk(dir string) string {
	if m.remote {
		return "ssh://" + farAddress + dir
	}
	return dir
}

func stateDir(s *session) string { return filepath.Join(s.bed.dir, "state") }

func (m msrfs) format(ctx context.Context, s *session) error {
	if m.remote {
		if err := s.bed.connect(ctx, s.kit.binary); err != nil {
			return err
		}
	}
	args := []string{"format"}
	if m.compressed {
		args = append(args, "--compress", "zstd")
	}
	if m.encrypted {
		if err := s.bed.makeKey(); err != nil {
			return err
		}
		args = append(args, "--encrypt")
	}
	return run(ctx, s.kit.binary, slices.Concat(args, strings.Fields(m.code), m.disks(s, s.bed.dirs()))...)
}

func (m msrfs) mount(ctx context.Context, s *session, st step) error {
	disks := s.bed.dirs()
	if s.degraded || s.removed {
		disks = slices.Delete(disks, victim, victim+1)
	}
	args := slices.Concat([]string{"mount", "--foreground", "--state", stateDir(s)}, m.disks(s, disks), []string{s.bed.mount})
	// The daemon outlives this call's context; the bed ends it.
	cmd := exec.CommandContext(context.WithoutCancel(ctx), s.kit.binary, args...)
	if s.kit.profile != "" {
		dir := filepath.Join(s.kit.profile, fmt.Sprintf("%s-%s-%d", s.system.name, st.name, s.round))
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
		cmd.Env = append(os.Environ(), "MSRFS_PROFILE="+dir)
	}
	d, err := s.bed.serve(ctx, cmd)
	if err != nil {
		return err
	}
	// The control socket may open a moment after the mount.
	var status report.Status
	err = d.awaitServing(ctx, func() bool {
		var err error
		status, err = statusOf(ctx, s)
		return err == nil
	})
	if err != nil {
		return err
	}
	s.pid = status.PID
	if s.degraded && status.State != report.Degraded {
		return fmt.Errorf("the volume is %q with a disk missing, and should be degraded", status.State)
	}
	return nil
}

func statusOf(ctx context.Context, s *session) (report.Status, error) {
	var status report.Status
	text, err := output(ctx, s.kit.binary, "status", "--json", s.bed.mount)
	if err != nil {
		return status, err
	}
	return status, json.Unmarshal(text, &status)
}

func (msrfs) unmount(ctx context.Context, s *session) error {
	if err := run(ctx, s.kit.binary, "unmount", s.bed.mount); err != nil {
		return err
	}
	if err := s.bed.daemon.Load().wait(ctx); err != nil {
		return err
	}
	return evictIndex(s)
}

// rebuild relies on replace to exit with 0 only once redundancy is whole.
func (m msrfs) rebuild(ctx context.Context, s *session) error {
	return run(ctx, s.kit.binary, "replace", s.bed.mount, m.disk(s.lostDir), m.disk(s.bed.devices[victim].dir))
}

// evictIndex takes the state directory out of the page cache. It is not on the
// loop devices, so unmounting them leaves it warm.
func evictIndex(s *session) error {
	return eachStateFile(s, func(f *os.File) error {
		return errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
	})
}

// eachStateFile passes over a file that the daemon removes meanwhile.
func eachStateFile(s *session, fn func(*os.File) error) error {
	return filepath.WalkDir(stateDir(s), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		if err := withFile(path, os.O_RDONLY, fn); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

func deleteIndex(_ context.Context, s *session) error { return os.RemoveAll(stateDir(s)) }

// crash kills a daemon that has a tree of new files in its journal and a large
// write that nobody has synced.
func crash(ctx context.Context, s *session) error {
	if err := s.mount(ctx, step{name: "doomed"}); err != nil {
		return err
	}
	if _, err := unpackTree(ctx, s); err != nil {
		return err
	}
	err := withFile(s.path("unsynced"), os.O_WRONLY|os.O_CREATE, func(f *os.File) error {
		return writePattern(ctx, f, min(s.series.load.Bytes, 256*mib))
	})
	if err != nil {
		return err
	}
	return killDaemon(ctx, s)
}

// killDaemon leaves nothing mounted, and the caches cold.
func killDaemon(ctx context.Context, s *session) error {
	if err := s.bed.daemon.Load().kill(ctx); err != nil {
		return err
	}
	if err := unmount(ctx, s.bed.mount); err != nil {
		return err
	}
	return errors.Join(s.bed.unmountDisks(ctx), evictIndex(s))
}
