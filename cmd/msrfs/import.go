package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/importer"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newImportCommand() *cobra.Command {
	var o importer.Options
	cmd := &cobra.Command{
		Use:   "import [flags] MOUNTPOINT DIR...",
		Short: "Copy or move files into a volume, even from its own drives",
		Long: `Merge the contents of each DIR into a mounted volume, with their owners, times,
links, holes, attributes and ACLs. Nothing is overwritten, and the volume's own
directories are skipped. It refuses at the start if the files cannot fit.

With --move the volume can lie on the drives that hold the files. They are taken
in an order that keeps room on all of them, and each is removed once its copy is
durable and has been read back from the disks.

Whatever stays behind is listed on standard output, and it then exits with 1.
After Ctrl-C or a crash, run the same command again.

To bring a volume into use, as 'zpool import' does, see 'msrfs mount'.`,
		Example: `  msrfs import --move /srv/tank /mnt/d1 /mnt/d2 /mnt/d3
  msrfs import --to photos/2019 /srv/tank /media/usb`,
		Args: operands("MOUNTPOINT", "DIR..."),
		RunE: onMount(func(s *session, args []string) (err error) {
			if o.To, err = pathInVolume(s.mount.Point, o.To); err != nil {
				return err
			}
			if o.MostNames < 1 {
				return usageErrorf("--max-names must be at least 1, not %d", o.MostNames)
			}
			for _, arg := range args {
				path, err := absolute(arg)
				if err != nil {
					return err
				}
				o.Sources = append(o.Sources, path)
			}
			return runImport(s, o)
		}),
	}
	cmd.Flags().BoolVar(&o.Move, "move", false, "remove each file once the volume has it")
	cmd.Flags().StringVar(&o.To, "to", "", "merge into `PATH` in the volume, and not into its root")
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "say whether the files fit and which paths clash, and change nothing")
	cmd.Flags().BoolVar(&o.Force, "force", false, "start even if the files are not expected to fit")
	cmd.Flags().IntVar(&o.MostNames, "max-names", importer.DefaultMostNames, "refuse more than `N` files and directories, each of which takes memory")
	return cmd
}

// pathInVolume takes a path from the volume's root, or a full one below its mount point.
func pathInVolume(mountPoint, arg string) (string, error) {
	path := filepath.Clean(arg)
	if daemon.Within(path, mountPoint) {
		path = strings.TrimPrefix(path, mountPoint)
	}
	if path = filepath.Join(".", path); !filepath.IsLocal(path) {
		return "", usageErrorf("--to %s leads out of the volume; give a path from its root", arg)
	}
	return path, nil
}

func runImport(s *session, o importer.Options) error {
	if s.view.ReadOnly {
		return fmt.Errorf("%s is mounted read-only; mount it for writing first", s.mount.Point)
	}
	warnUnlessHealthy(s)
	if o.KeyFile = s.view.KeyFile; o.Move && s.view.Encrypted && o.KeyFile == "" {
		warn(s.stderr, "if the volume's key is among these files, first copy it elsewhere: it cannot open the volume from inside")
	}
	o.Volume, o.MountPoint, o.Own = s.mount, s.mount.Point, ownDirectories(s.view, o.Sources)
	var planned importer.Totals
	var started, shown time.Time
	problems, progress := 0, newProgress(s.stderr)
	o.Problem = func(path string, cause error) {
		problems++
		progress.clear()
		fmt.Fprintf(s.stdout, "%s: %s\n", render.Escape(path), render.Line(cause.Error()))
	}
	o.Warn = func(message string) {
		progress.clear()
		warn(s.stderr, message)
	}
	o.Planned = func(all importer.Totals) { planned, started = all, time.Now() }
	o.Progress = func(doneBytes int64) {
		if time.Since(shown) >= watchInterval {
			shown = time.Now()
			progress.show([]report.Work{estimate("import", started, min(doneBytes, planned.Bytes), planned.Bytes)})
		}
	}

	done, err := importer.Run(s.ctx, o)
	progress.clear()
	switch {
	case err != nil && s.ctx.Err() != nil:
		return &exitError{code: exitInterrupted, cause: errors.New("interrupted; " + resumeHint)}
	case err != nil && started.IsZero():
		return adviseOnImport(explainSilence(s.mount, err), s)
	case err != nil:
		return fmt.Errorf("%w\nThe import stopped after %s; %s", explainSilence(s.mount, err), filesAndBytes(done), resumeHint)
	}
	if before := s.view.Status; s.send(admin.Request{Verb: admin.VerbStatus}) == nil && (s.view.State != before.State || s.view.Tolerates != before.Tolerates) {
		warnUnlessHealthy(s)
	}
	to := render.Escape(filepath.Join(o.MountPoint, o.To))
	switch {
	case o.DryRun:
		fmt.Fprintf(s.stdout, "Would import %s, to %s. Nothing was changed.\n", filesAndBytes(planned), to)
	case o.Move:
		fmt.Fprintf(s.stdout, "Moved %s, to %s.\n", filesAndBytes(done), to)
	default:
		fmt.Fprintf(s.stdout, "Copied %s, to %s.\n", filesAndBytes(done), to)
	}
	if problems > 0 {
		return fmt.Errorf("%s left behind, as listed", render.Count(problems, "path"))
	}
	return nil
}

func warnUnlessHealthy(s *session) {
	if s.view.State != report.Healthy {
		warn(s.stderr, fmt.Sprintf("the volume is %s, and survives %s", s.view.State, render.Survives(s.view.Status)))
	}
}

const resumeHint = "every file is whole in its old place or its new one, so run the same command again to go on"

func filesAndBytes(t importer.Totals) string {
	return render.Count(t.Files, "file") + ", " + render.Bytes(t.Bytes)
}

func ownDirectories(view render.View, sources []string) (paths []string) {
	for _, d := range view.Disks {
		// An absent disk may hang, so it is looked at only if the import would come upon it anyway.
		inSource := slices.ContainsFunc(sources, func(source string) bool { return daemon.Within(d.Path, source) })
		if !disk.IsRemote(d.Path) && (!d.Absent() || inSource) {
			paths = append(paths, d.Path)
		}
	}
	if view.LogPath != "" {
		paths = append(paths, filepath.Dir(view.LogPath))
	}
	return paths
}

// adviseOnImport adds the ways forward to a refusal for want of room or memory.
func adviseOnImport(err error, s *session) error {
	if errors.Is(err, importer.ErrTooManyNames) {
		return fmt.Errorf("%w\nNothing was imported. Import a subdirectory at a time, with --to, or raise --max-names: a million take up to about 400 MB", err)
	}
	refusal, ok := errors.AsType[*importer.TooLarge](err)
	if !ok {
		return err
	}
	lines := []string{"Nothing was imported. Import less, or add a disk with `msrfs add`."}
	if refusal.SharesDrives {
		lines = append(lines, "With --move, the volume would also get the space that the files take now.")
	}
	if shape := refusal.Fits; shape.Data > 0 {
		lines = append(lines, fmt.Sprintf("They would fit with %d data + %d parity, which survives %s: %s",
			shape.Data, shape.Parity, render.Count(shape.Parity, "disk failure"), render.Reshape(shape, s.mount.Point)))
	}
	return fmt.Errorf("%w\n%s", err, strings.Join(lines, "\n"))
}
