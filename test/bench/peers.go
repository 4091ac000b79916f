package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// btrfs drives raid6 with raid1c3 metadata on the bare devices.
type btrfs struct {
	options []string // of its mounts
}

func (btrfs) format(ctx context.Context, s *session) error {
	args := []string{"-q", "-f", "-d", "raid6", "-m", "raid1c3"}
	for _, d := range s.bed.devices {
		args = append(args, d.node)
	}
	return run(ctx, "mkfs.btrfs", args...)
}

// mount makes a degraded filesystem writable only for the replace, which has
// that mount to itself: other I/O beside it can deadlock the kernel.
func (b btrfs) mount(_ context.Context, s *session, st step) error {
	words := slices.Clone(b.options)
	flags := uintptr(unix.MS_NOATIME)
	for i, d := range s.bed.devices {
		if i != victim || !s.degraded {
			words = append(words, "device="+d.node)
		}
	}
	if s.degraded {
		words = append(words, "degraded")
		if st.row != rowRebuild {
			flags |= unix.MS_RDONLY
		}
	}
	return os.NewSyscallError("mount btrfs", unix.Mount(s.bed.devices[0].node, s.bed.mount, "btrfs", flags, join(words)))
}

// unmount has the kernel forget these devices, and no others. It would
// otherwise still count a wiped one as a member.
func (btrfs) unmount(ctx context.Context, s *session) error {
	if err := unmount(ctx, s.bed.mount); err != nil {
		return err
	}
	args := []string{"device", "scan", "--forget"}
	for i, d := range s.bed.devices {
		if i != victim || !s.degraded {
			args = append(args, d.node)
		}
	}
	return run(ctx, "btrfs", args...)
}

// rebuild is left to finish when cancelled, since killing the command would not
// stop the kernel's part.
func (btrfs) rebuild(ctx context.Context, s *session) error {
	return run(context.WithoutCancel(ctx), "btrfs", "replace", "start", "-B", "-f",
		strconv.Itoa(victim+1), s.bed.devices[victim].node, s.bed.mount)
}

// mergerfs drives a union of the six disks, which has no redundancy.
type mergerfs struct{}

func (mergerfs) format(context.Context, *session) error { return nil }

// mount keeps the defaults, but for a reserve that would rule out small disks.
func (mergerfs) mount(ctx context.Context, s *session, _ step) error {
	_, err := s.bed.serve(ctx, exec.CommandContext(context.WithoutCancel(ctx),
		"mergerfs", "-f", "-o", "minfreespace=64M", strings.Join(s.bed.dirs(), ":"), s.bed.mount))
	return err
}

func (mergerfs) unmount(ctx context.Context, s *session) error { return unmountPeer(ctx, s) }

// unmountPeer waits for the daemon to end.
func unmountPeer(ctx context.Context, s *session) error {
	if err := unmount(ctx, s.bed.mount); err != nil {
		return err
	}
	return s.bed.daemon.Load().wait(ctx)
}

// gocryptfs drives its defaults on the first disk's ext4, with no redundancy.
type gocryptfs struct{}

func (gocryptfs) dir(s *session) string { return filepath.Join(s.bed.devices[0].dir, "sealed") }

// format makes the key cheap to unlock, which no row times.
func (g gocryptfs) format(ctx context.Context, s *session) error {
	if err := errors.Join(s.bed.makeKey(), os.Mkdir(g.dir(s), 0o755)); err != nil {
		return err
	}
	return run(ctx, "gocryptfs", "-init", "-q", "-scryptn", "10", "-passfile", s.bed.keyFile(), g.dir(s))
}

func (g gocryptfs) mount(ctx context.Context, s *session, _ step) error {
	_, err := s.bed.serve(ctx, exec.CommandContext(context.WithoutCancel(ctx),
		"gocryptfs", "-fg", "-q", "-passfile", s.bed.keyFile(), g.dir(s), s.bed.mount))
	return err
}

func (gocryptfs) unmount(ctx context.Context, s *session) error { return unmountPeer(ctx, s) }

// snapraid drives four data disks and two of parity. It is no filesystem, so it
// has nothing to mount, and format stores the data, a quarter on each disk.
type snapraid struct{}

func (r snapraid) format(ctx context.Context, s *session) error {
	for _, dir := range s.bed.dirs()[:s.system.dataDisks] {
		if err := writeSynced(ctx, filepath.Join(dir, largeFile), s.shareBytes()); err != nil {
			return err
		}
	}
	return r.command(ctx, s, "sync")
}

func (snapraid) mount(context.Context, *session, step) error { return nil }
func (snapraid) unmount(context.Context, *session) error     { return nil }

func (r snapraid) rebuild(ctx context.Context, s *session) error {
	if err := r.command(ctx, s, "--filter-disk", fmt.Sprint("d", victim), "fix"); err != nil {
		return err
	}
	return syncFilesystem(s.bed.devices[victim].dir)
}

// command skips the self-test at start-up, which is no part of a rebuild.
func (snapraid) command(ctx context.Context, s *session, args ...string) error {
	dirs := s.bed.dirs()
	text := fmt.Sprintf("parity %s/parity\n2-parity %s/parity\n", dirs[4], dirs[5])
	for i, dir := range dirs[:s.system.dataDisks] {
		text += fmt.Sprintf("data d%d %s\n", i, dir)
		if i != victim {
			text += fmt.Sprintf("content %s/content\n", dir)
		}
	}
	config := filepath.Join(s.bed.dir, "snapraid.conf")
	if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
		return err
	}
	return run(ctx, "snapraid", append([]string{"--conf", config, "--quiet", "--test-skip-self"}, args...)...)
}
