package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/remote"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

// minIDPrefix is the fewest digits that can stand for a disk's id.
const minIDPrefix = 4

var scpStyle = regexp.MustCompile(`^[^/:]+:/`)

// absolute is filepath.Abs without its stat of the working directory, which
// may be inside a hung mount.
func absolute(path string) (string, error) {
	if filepath.IsAbs(path) {
		return filepath.Clean(path), nil
	}
	dir, err := unix.Getwd()
	if err != nil {
		return "", fmt.Errorf("%s: the working directory is gone (%w); give an absolute path", path, err)
	}
	return filepath.Join(dir, path), nil
}

// diskPath gives a DISK argument the one form that the volume knows it by.
func diskPath(arg string) (string, error) {
	scheme, rest, isURL := strings.Cut(arg, "://")
	switch {
	case !isURL && scpStyle.MatchString(arg):
		return "", usageErrorf("%s: write a remote disk as ssh://%s, and a directory of that name as ./%[1]s", arg, strings.Replace(arg, ":", "", 1))
	case isDevice(arg):
		return "", usageErrorf("%s is a device, and a disk is a directory; put a filesystem such as ext4 on the drive, mount it, and name its mount point", arg)
	case !isURL || strings.Contains(scheme, "/"):
		return absolute(arg)
	case scheme != "ssh":
		return "", usageErrorf("%s: a disk is a directory or ssh://[user@]host[:port]/path", arg)
	}
	if trimmed := strings.TrimRight(rest, "/"); strings.Contains(trimmed, "/") {
		rest = trimmed
	}
	return "ssh://" + rest, nil
}

// isDevice looks only under /dev, since a stat elsewhere may meet a hung drive.
func isDevice(path string) bool {
	if !strings.HasPrefix(path, "/dev/") {
		return false
	}
	info, err := os.Stat(path)
	return err == nil && info.Mode()&os.ModeDevice != 0
}

func diskPaths(args []string) ([]string, error) {
	paths := make([]string, len(args))
	for i, arg := range args {
		var err error
		if paths[i], err = diskPath(arg); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

// sshFlag is the --ssh-command of every verb that opens disks.
// Left empty, it gives the dialer's default, with the options that a daemon needs.
type sshFlag struct{ command string }

func (f *sshFlag) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.command, "ssh-command", "", "reach ssh:// disks with `CMD`, which may include options (default ssh, with no prompts)")
}

func (f *sshFlag) opener() disk.Opener { return remote.Opener(f.command) }

// passOn gives the flag to the advised commands that open disks.
func (f *sshFlag) passOn(steps []report.Step) []report.Step {
	return withFlag(steps, "--ssh-command", f.command)
}

func withFlag(steps []report.Step, flag, value string) []report.Step {
	for i, step := range steps {
		if value != "" && len(step.Command) > 0 && (step.Command[0] == "mount" || step.Command[0] == "extract") {
			steps[i].Command = slices.Concat(step.Command[:1], []string{flag, value}, step.Command[1:])
		}
	}
	return steps
}

// findMount returns the mount that a MOUNTPOINT argument names.
func findMount(arg string) (admin.Mount, error) {
	path, err := absolute(arg)
	if err != nil {
		return admin.Mount{}, err
	}
	mount, err := admin.Find(path)
	if !errors.Is(err, admin.ErrNotMounted) {
		return mount, err
	}
	mounts, _ := admin.Mounts()
	if len(mounts) == 0 {
		return mount, fmt.Errorf("%w; mount one with: msrfs mount DISK... MOUNTPOINT", err)
	}
	var points []string
	for _, m := range mounts {
		if daemon.Within(path, m.Point) {
			return mount, fmt.Errorf("%w; it is inside the volume at %s, so name that", err, m.Point)
		}
		points = append(points, m.Point)
	}
	return mount, fmt.Errorf("%w; volumes are mounted at: %s", err, render.Command(points...))
}

// explainSilence says what to do about a mount whose daemon does not answer.
func explainSilence(mount admin.Mount, err error) error {
	switch {
	case !errors.Is(err, admin.ErrNoDaemon):
		return err
	case mount.Dead():
		return fmt.Errorf("the daemon of %s has died; what fsync acknowledged is safe. Mount the volume again with: msrfs mount DISK... %s",
			mount.Point, render.Command(mount.Point))
	default:
		return fmt.Errorf("%s: %w here; run this as the user, and in the network namespace, that the volume was mounted from", mount.Point, err)
	}
}

// member turns a DISK argument into the path or id of one of the volume's disks.
func member(disks []report.Disk, arg string) (string, error) {
	path, err := diskPath(arg)
	if err != nil {
		return "", err
	}
	if slices.ContainsFunc(disks, func(d report.Disk) bool { return d.ID == arg }) {
		return arg, nil
	}
	if known, ok := daemon.DiskAt(disks, path); ok {
		return known, nil
	}
	var matches, names []string
	for _, d := range disks {
		if len(arg) >= minIDPrefix && strings.HasPrefix(d.ID, arg) {
			matches = append(matches, d.ID)
		}
		names = append(names, fmt.Sprintf("%s  %s (%s)", d.ID, render.Escape(d.Path), d.State))
	}
	if len(matches) == 1 {
		return matches[0], nil
	}
	return "", fmt.Errorf("%s is not a disk of this volume; name one of these by its path or id:\n%s", arg, strings.Join(names, "\n"))
}
