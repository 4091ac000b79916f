package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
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
}

func newStatusCommand() *cobra.Command {
	var f statusFlags
	cmd := &cobra.Command{
		Use:   "status [flags] MOUNTPOINT | DISK...",
		Short: "Show a volume's health, and what to do next",
		Long: `Show a volume's state, what is wrong, the command to run next, its disks and its
running work. Given disks, it works whether or not they are mounted, and writes
nothing to them.`,
		Example: `  msrfs status /srv/tank
  msrfs status --json /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4
  msrfs status --check /srv/tank >/dev/null || echo "tank needs attention"`,
		Args: operands("MOUNTPOINT or DISK..."),
		RunE: func(cmd *cobra.Command, args []string) error {
			paths, err := diskPaths(args)
			if err != nil {
				return err
			}
			view, err := f.show(cmd.Context(), cmd.OutOrStdout(), paths)
			if err == nil && f.watch {
				view, err = f.keepShowing(cmd.Context(), cmd.OutOrStdout(), paths, view)
			}
			if code := healthCode(view.Status); err == nil && f.check && code != exitDone {
				return &exitError{code: code}
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON; with --watch, one object on each line")
	cmd.Flags().BoolVar(&f.check, "check", false, "exit with 3 if redundancy is reduced, and 4 if data is lost")
	cmd.Flags().BoolVar(&f.watch, "watch", false, "show it again every second, until Ctrl-C")
	f.keep.register(cmd, "show the side that `DISK` is on")
	f.ssh.register(cmd)
	return cmd
}

func (f *statusFlags) show(ctx context.Context, out io.Writer, paths []string) (render.View, error) {
	keep, err := f.keep.path()
	if err != nil {
		return render.View{}, err
	}
	view, err := lookAt(ctx, paths, keep, f.ssh.opener())
	if err != nil {
		return view, err
	}
	view.Advice = f.ssh.passOn(view.Advice)
	if f.json {
		return view, render.StatusJSON(out, view, !f.watch)
	}
	view.Colour = wantsColour(out)
	text := view.String()
	if f.watch && terminalColumns(out) > 0 {
		text = clearScreen + text
	} else if f.watch {
		text += "\n"
	}
	_, err = io.WriteString(out, text)
	return view, err
}

// keepShowing returns the last status shown before Ctrl-C.
func (f *statusFlags) keepShowing(ctx context.Context, out io.Writer, paths []string, last render.View) (render.View, error) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	for {
		select {
		case <-ctx.Done():
			return last, nil
		case <-time.After(watchInterval):
		}
		if view, err := f.show(ctx, out, paths); err == nil {
			last = view
		} else if ctx.Err() == nil {
			return last, err
		}
	}
}

// lookAt asks the daemon if there is one, and otherwise reads the disks.
func lookAt(ctx context.Context, paths []string, keep string, open disk.Opener) (render.View, error) {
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
	v, err := volume.Open(volume.Options{Disks: paths, Keep: keep, Open: open, ReadOnly: true, NoLock: true, Manual: true})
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
