package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/extract"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
	"github.com/msrfs/msrfs/internal/volume"
)

func newExtractCommand() *cobra.Command {
	var to string
	var ssh sshFlag
	var keep keepFlag
	var key keyFlags
	var part extraction
	cmd := &cobra.Command{
		Use:   "extract --to DIR [flags] DISK...",
		Short: "Copy the files out of a volume, without mounting it",
		Long: `Copy all that can be read of a volume into an empty directory, with modes, times,
links, holes and extended attributes. It needs no FUSE and no state directory,
and writes nothing to the disks.

Whatever cannot be copied is listed. The exit code is then 1, as it is when some
of the metadata is lost. What can be read of a damaged file is saved as
NAME.partial, with holes for the rest.`,
		Example: `  msrfs extract --to /srv/rescued /mnt/d1 /mnt/d2 /mnt/d4
  msrfs extract --to /srv/rescued --snapshot monday --path photos/2024 /mnt/d[1-4]`,
		Args: operands("DISK..."),
		RunE: func(cmd *cobra.Command, args []string) error {
			if to == "" {
				return usageErrorf("--to DIR is missing; it names the directory to copy into")
			}
			disks, err := diskPaths(args)
			if err != nil {
				return err
			}
			if to, err = absolute(to); err != nil {
				return err
			}
			kept, err := keep.path()
			if err != nil {
				return err
			}
			unlocking, err := key.unlocking(cmd)
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			v, err := daemon.OpenVolume(ctx, volume.Options{Disks: disks, Keep: kept, Open: ssh.opener(), ReadOnly: true, Manual: true, Unlocking: unlocking}, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			return errors.Join(extractTo(ctx, to, v, part, cmd.OutOrStdout(), cmd.ErrOrStderr()), v.Close())
		},
	}
	cmd.Flags().StringVar(&to, "to", "", "the `DIR` to copy into; it is created if it is missing")
	keep.register(cmd, "copy the files of the side that `DISK` is on")
	ssh.register(cmd)
	key.register(cmd, "")
	cmd.Flags().StringArrayVar(&part.paths, "path", nil, "copy only this `PATH` from the root, and what is in it; it may be repeated")
	cmd.Flags().StringVar(&part.snapshot, "snapshot", "", "copy the files of the snapshot with this `NAME`")
	return cmd
}

// extraction is the part of a volume that is to be copied.
type extraction struct {
	snapshot string
	paths    []string
}

func (e extraction) options(v *volume.Volume) (extract.Options, error) {
	o := extract.Options{Paths: e.paths}
	if e.snapshot != "" {
		s, err := v.Snapshots().Find(e.snapshot)
		if err != nil {
			names, _ := v.Snapshots().Names()
			return o, fmt.Errorf("there is no snapshot named %q; the volume has %s: %s", e.snapshot, render.Count(len(names), "snapshot"), render.Command(names...))
		}
		o.Root = tree.In(s, tree.Root)
	}
	return o, extract.CheckPaths(v.Tree(), o)
}

func extractTo(ctx context.Context, to string, v *volume.Volume, part extraction, stdout, stderr io.Writer) error {
	options, err := part.options(v)
	if err != nil {
		return err
	}
	status := v.Status()
	dir, err := openDestination(to, status.Disks)
	if err != nil {
		return err
	}
	defer dir.Close() //nolint:errcheck // a directory holds no unwritten data
	progress, start, shown := newProgress(stderr), time.Now(), time.Now()
	totals, err := extract.Copy(ctx, v.Tree(), dir, extract.Options{
		Root: options.Root, Paths: options.Paths,
		Problem: func(path string, cause error) {
			progress.clear()
			fmt.Fprintf(stdout, "%s: %s\n", render.Escape(path), render.Line(cause.Error()))
		},
		Progress: func(done extract.Totals) {
			if time.Since(shown) < watchInterval {
				return
			}
			shown = time.Now()
			progress.show([]report.Work{estimate("extract", start, done.Bytes, status.Space.ContentBytes)})
		},
	})
	progress.clear()
	if ctx.Err() != nil && err != nil {
		return &exitError{code: exitInterrupted, cause: fmt.Errorf("interrupted; the copy in %s is incomplete", to)}
	}
	if err == nil {
		err = os.NewSyscallError("syncfs", unix.Syncfs(int(dir.Fd())))
	}
	if err != nil {
		return fmt.Errorf("%w\nThe copy in %s is incomplete. Extract again to an empty directory with room for %s", err, to, render.Bytes(status.Space.ContentBytes))
	}

	fmt.Fprintf(stdout, "Copied %s, %s, to %s.\n", render.Count(totals.Files, "file"), render.Bytes(totals.Bytes), render.Escape(to))
	if n := status.Snapshots.Count; n > 0 && part.snapshot == "" && len(part.paths) == 0 {
		fmt.Fprintf(stdout, "The volume also has %s; --snapshot NAME copies one.\n", render.Count(n, "snapshot"))
	}
	if totals.Unowned > 0 {
		fmt.Fprintf(stderr, "warning: the owner of %s was not kept; only root can do that\n", render.Count(totals.Unowned, "file"))
	}
	return judgeCopy(v.Status(), totals.Problems, v.LacksCommits(), stderr)
}

// judgeCopy fails unless the copy is known to be whole. Records that are lost leave no
// name to list, so the volume's own findings count too.
func judgeCopy(status report.Status, problems int, lacksCommits bool, stderr io.Writer) error {
	var lines []string
	whole, absent := problems == 0 && !lacksCommits, 0
	if lacksCommits {
		lines = append(lines, "The disks hold data of later commits than their journal has. If a newer journal exists on another disk, name that disk too.")
	} else if setAside := setAsideBytes(status.Disks); setAside > 0 {
		warn(stderr, render.Bytes(setAside)+" of shards belong to no file of this version of the volume, and were not copied")
	}
	for _, d := range status.Disks {
		if d.Absent() {
			absent++
			lines = append(lines, fmt.Sprintf("%s is %s: %s", d.Path, d.State, d.Reason))
		}
	}
	for _, f := range status.Findings {
		if whole = whole && f.Gravity != report.Lost; f.Gravity < report.Reduced {
			lines = append(lines, f.Message)
		} else if f.Disk != "" && !slices.ContainsFunc(status.Disks, func(d report.Disk) bool { return d.Path == f.Disk }) {
			warn(stderr, f.Message) // a directory that was named and is no member
		}
	}
	for i, line := range lines {
		lines[i] = render.Line(line)
	}
	switch {
	case whole && absent >= status.Code.K:
		fmt.Fprintf(stderr, "warning: %s absent; if the volume was last mounted without the disks at hand, the copy lacks those changes\n", render.Count(absent, "disk"))
		return nil
	case whole:
		return nil
	case problems == 0:
		lines = slices.Insert(lines, 0, "the copy may lack files, or hold older versions of some")
	default:
		lines = slices.Insert(lines, 0, render.Count(problems, "file")+" could not be copied in full, as listed")
	}
	if absent > 0 {
		lines = append(lines, "Connect the absent disks, or any that were once part of the volume, and extract again.")
	}
	return errors.New(strings.Join(lines, "\n"))
}

// openDestination makes or opens a directory that is empty and on none of the disks.
func openDestination(path string, disks []report.Disk) (*os.File, error) {
	for _, d := range disks {
		if daemon.Inside(path, d.Path) {
			return nil, fmt.Errorf("%s is inside the disk %s; extract writes nothing to the disks, so give --to a directory elsewhere", path, d.Path)
		}
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("%w; give --to a directory that you can write to", err)
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; give --to a directory that you can write to", err)
	}
	names, err := dir.Readdirnames(64)
	if errors.Is(err, io.EOF) || err == nil && !slices.ContainsFunc(names, func(name string) bool { return !disk.Ignorable(name) }) {
		return dir, nil
	}
	if err == nil {
		err = fmt.Errorf("%s is not empty; nothing is ever overwritten, so give --to a new or empty directory", path)
	}
	return nil, errors.Join(err, dir.Close())
}
