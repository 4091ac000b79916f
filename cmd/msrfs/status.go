package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/volume"
)

const watchInterval = time.Second

type statusFlags struct {
	json, check, watch bool
	ssh                sshFlag
	keep               keepFlag
	key                keyFlags
	unlocking          volume.Unlocking
}

func newStatusCommand() *cobra.Command {
	var f statusFlags
	cmd := &cobra.Command{
		Use:   "status [flags] [MOUNTPOINT | DISK...]",
		Short: "Show a volume's health, and what to do next",
		Long: `Show a volume's state, what is wrong, the command to run next, its disks and its
running work. Given disks, it works whether or not they are mounted, and writes
nothing to them. Given nothing, it shows every mounted volume.

Any user may ask a mounted volume. Only root and the user who mounted it see the
names of files and the details of problems.`,
		Example: `  msrfs status
  msrfs status /srv/tank
  msrfs status --json /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4
  msrfs status --check /srv/tank >/dev/null || echo "tank needs attention"`,
		Args: operands("[MOUNTPOINT or DISK]..."),
		RunE: func(cmd *cobra.Command, args []string) error {
			paths, err := diskPaths(args)
			if err != nil {
				return err
			}
			if f.unlocking, err = f.key.unlocking(cmd); err != nil {
				return err
			}
			views, err := f.show(cmd.Context(), cmd.OutOrStdout(), paths)
			if err == nil && f.watch {
				views, err = f.keepShowing(cmd.Context(), cmd.OutOrStdout(), paths, views)
			}
			if f.check {
				return worstOf(views, err)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON; with --watch, one object on each line")
	cmd.Flags().BoolVar(&f.check, "check", false, "exit with 3 if redundancy is reduced, and 4 if data is lost")
	cmd.Flags().BoolVar(&f.watch, "watch", false, "show it again every second, until Ctrl-C")
	f.keep.register(cmd, "show the side that `DISK` is on")
	f.ssh.register(cmd)
	f.key.register(cmd, "")
	return cmd
}

// worstOf gives the exit code of --check. A volume that is known to be at risk outweighs one
// that could not be asked.
func worstOf(views []render.View, err error) error {
	worst := exitDone
	for _, view := range views {
		worst = max(worst, healthCode(view.Status))
	}
	switch {
	case worst != exitDone:
		return &exitError{code: worst, cause: err}
	case err == nil && len(views) == 0:
		return &exitError{code: exitFailed}
	}
	return err
}

// show prints the volume at some paths, or with none, every volume that answers.
func (f *statusFlags) show(ctx context.Context, out io.Writer, paths []string) ([]render.View, error) {
	if len(paths) == 0 {
		views, silent := lookAtAll(ctx)
		if f.json {
			return views, errors.Join(silent, render.StatusesJSON(out, views, !f.watch))
		}
		if len(views) == 0 && silent != nil {
			return nil, silent
		}
		return views, errors.Join(silent, f.print(out, views))
	}
	keep, err := f.keep.path()
	if err != nil {
		return nil, err
	}
	view, err := lookAt(ctx, paths, keep, f.ssh.opener(), f.unlocking)
	if err != nil {
		return nil, err
	}
	view.Advice = f.key.passOn(f.ssh.passOn(view.Advice))
	views := []render.View{view}
	if f.json {
		return views, render.StatusJSON(out, view, !f.watch)
	}
	return views, f.print(out, views)
}

func (f *statusFlags) print(out io.Writer, views []render.View) error {
	var texts []string
	for _, view := range views {
		view.Colour = wantsColour(out)
		texts = append(texts, view.String())
	}
	text := cmp.Or(strings.Join(texts, "\n"), "No volume is mounted. To look at one that is not, run: msrfs status DISK...\n")
	if f.watch && terminalColumns(out) > 0 {
		text = clearScreen + text
	} else if f.watch {
		text += "\n"
	}
	_, err := io.WriteString(out, text)
	return err
}

// keepShowing returns the last status shown before Ctrl-C.
func (f *statusFlags) keepShowing(ctx context.Context, out io.Writer, paths []string, last []render.View) ([]render.View, error) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	for {
		select {
		case <-ctx.Done():
			return last, nil
		case <-time.After(watchInterval):
		}
		if views, err := f.show(ctx, out, paths); err == nil {
			last = views
		} else if ctx.Err() == nil {
			return nil, err
		}
	}
}

// lookAt asks the daemon if there is one, and otherwise reads the disks.
func lookAt(ctx context.Context, paths []string, keep string, open disk.Opener, u volume.Unlocking) (render.View, error) {
	if len(paths) == 1 && !disk.IsRemote(paths[0]) {
		mount, err := findMount(paths[0])
		if err == nil {
			view, err := mount.Status(ctx)
			return view, explainSilence(mount, err)
		}
		if !errors.Is(err, admin.ErrNotMounted) || !mayBeDisk(paths[0]) {
			return render.View{}, err
		}
	}
	if mount, ok := daemon.Serving(ctx, open, paths); ok {
		return mount.Status(ctx)
	}
	// Taking no lock keeps a look from ever getting in the way of a mount.
	v, err := volume.Open(volume.Options{Disks: paths, Keep: keep, Open: open, ReadOnly: true, NoLock: true, Manual: true, Unlocking: u})
	if locked, ok := errors.AsType[*volume.LockedError](err); ok {
		return render.View{Status: locked.Status}, nil
	}
	if err != nil {
		return render.View{}, err
	}
	status := v.Status()
	status.PID = 0
	return render.View{Status: status}, v.Close()
}

// mayBeDisk is false only where there is plainly no label.
func mayBeDisk(path string) bool {
	d, err := disk.OpenWithin(disk.OpenDir, path, false, diskDeadline)
	if err != nil {
		return !errors.Is(err, disk.ErrGone)
	}
	defer d.Close() //nolint:errcheck // only read
	probe, err := d.Probe()
	if err == nil {
		_, _, err = probe.Label()
	}
	return !errors.Is(err, disk.ErrNoLabel)
}
