package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/msrfs/msrfs/fs"
	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/remote"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/volume"
)

const diskDeadline = 15 * time.Second

var minimizeChoices = []string{"reads", "traffic"}

type mountFlags struct {
	foreground, salvage               bool
	state, minimize, onEvent, metrics string
	options                           []string
	ssh                               sshFlag
	keep                              keepFlag
	key                               keyFlags
	deadline, spareAfter, scrubEvery  duration
}

func newMountCommand() *cobra.Command {
	f := mountFlags{deadline: duration(diskDeadline), spareAfter: duration(10 * time.Minute), scrubEvery: duration(30 * day)}
	cmd := &cobra.Command{
		Use:   "mount [flags] DISK... MOUNTPOINT",
		Short: "Mount a volume",
		Long: `Mount a volume, and return once it is usable. Disks may come in any order, and
some may be missing. Members that are not named are looked for where they last
were, provided that the named ones have not moved.

The log is msrfs.log in the state directory; 'msrfs status' shows its path.`,
		Example: `  msrfs mount /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4 /srv/tank
  msrfs mount -o ro /mnt/d[1-4] /srv/tank
  msrfs mount --on-event 'echo "$MSRFS_MESSAGE" | mail -s msrfs root' /mnt/d[1-4] /srv/tank`,
		Args: operands("DISK...", "MOUNTPOINT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			config, err := f.config(args[:len(args)-1], args[len(args)-1], cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if config.Volume.Unlocking, err = f.unlocking(cmd); err != nil {
				return err
			}
			if f.foreground || daemon.IsChild() {
				if err := leaveWorkingDirectory(f.ssh.command); err != nil {
					return err
				}
				return daemon.Run(config)
			}
			var terminal *os.File
			if isTerminal(os.Stdin) {
				terminal = os.Stdin
			}
			if err = daemon.Spawn(commandLine(cmd, args), config.Volume.Unlocking.Secret, terminal); errors.Is(err, daemon.ErrChildFailed) {
				return &exitError{code: exitFailed}
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.BoolVarP(&f.foreground, "foreground", "f", false, "stay in the foreground, and log to standard error too")
	flags.StringVar(&f.state, "state", "", "keep the index, log and events in `DIR` (default /var/lib/msrfs/ID, or ~/.local/state/msrfs/ID)")
	flags.StringVar(&f.minimize, "minimize", "", "the `COST` that rebuilds keep low: reads or traffic (default reads, and traffic over ssh)")
	flags.StringArrayVarP(&f.options, "options", "o", nil, "mount options `OPT,...`, such as ro, noexec and syncfs")
	flags.StringVar(&f.onEvent, "on-event", "", "run the shell `COMMAND` on trouble and at its end, with details in MSRFS_* variables")
	flags.StringVar(&f.metrics, "metrics", "", "serve Prometheus metrics at http://`ADDR`/metrics")
	flags.Var(&f.deadline, "deadline", "go on without a disk that takes this long over one call")
	flags.Var(&f.spareAfter, "spare-after", "rebuild onto a spare or into free space once a disk has been gone this long")
	flags.Var(&f.scrubEvery, "scrub-every", "scrub at this interval; 0 for never")
	f.keep.register(cmd, "go on with the side that `DISK` is on, and give up the changes of the others")
	flags.BoolVar(&f.salvage, "salvage", false, "go on without the records of the journal that no disk has sound")
	f.ssh.register(cmd)
	f.key.register(cmd, "")
	_ = cmd.RegisterFlagCompletionFunc("minimize", cobra.FixedCompletions(minimizeChoices, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// unlocking reads the key just once. The daemon gets it from the process that started it.
func (f *mountFlags) unlocking(cmd *cobra.Command) (u volume.Unlocking, err error) {
	if !daemon.IsChild() || f.key == (keyFlags{}) {
		return f.key.unlocking(cmd)
	}
	u.Secret, err = readSecret(os.Stdin)
	return u, err
}

func (f *mountFlags) check() error {
	if f.minimize != "" && !slices.Contains(minimizeChoices, f.minimize) {
		return usageErrorf("--minimize must be reads or traffic, not %q", f.minimize)
	}
	if _, _, err := net.SplitHostPort(f.metrics); f.metrics != "" && err != nil {
		port := f.metrics
		if strings.Trim(port, "0123456789") != "" {
			port = "19633"
		}
		return usageErrorf("--metrics needs an address and a port, such as 127.0.0.1:%s, not %q", port, f.metrics)
	}
	if f.deadline == 0 {
		return usageErrorf("--deadline must be more than 0, such as 15s")
	}
	return nil
}

func (f *mountFlags) config(disks []string, mountPoint string, stderr io.Writer) (daemon.Config, error) {
	options := volume.Options{
		Minimize: f.minimize, Salvage: f.salvage, Deadline: time.Duration(f.deadline),
		// To the volume, zero means the default.
		SpareAfter: max(time.Duration(f.spareAfter), time.Nanosecond), ScrubEvery: time.Duration(f.scrubEvery),
	}
	if f.scrubEvery == 0 {
		options.ScrubEvery = -1
	}
	config := daemon.Config{
		Dialer: remote.NewDialer(f.ssh.command), MountOptions: f.options,
		OnEvent: f.onEvent, Metrics: f.metrics, Version: buildVersion(), Stderr: stderr,
	}
	err := f.check()
	if err != nil {
		return config, err
	}
	if options.ReadOnly, err = fs.ParseOptions(f.options); err != nil {
		return config, &exitError{code: exitUsage, cause: err}
	}
	if disk.IsRemote(mountPoint) {
		return config, usageErrorf("MOUNTPOINT is missing; it comes last, after the disks")
	}
	if options.MountPoint, err = absolute(mountPoint); err != nil {
		return config, err
	}
	if options.Disks, err = diskPaths(disks); err != nil {
		return config, err
	}
	if options.Keep, err = f.keep.path(); err != nil {
		return config, err
	}
	if f.state != "" {
		if config.StateDir, err = absolute(f.state); err != nil {
			return config, err
		}
	}
	if f.key.file != "" {
		config.KeyFile, _ = absolute(f.key.file) // an import does without it
	}
	// The daemon must never enter its own mount, not even to start a hook.
	if dir, err := absolute("."); err == nil && f.onEvent != "" && !daemon.Inside(dir, options.MountPoint) {
		config.HookDir = dir
	}
	config.Volume = options
	config.Ready = func(s report.Status) { warnOfTrouble(stderr, render.View{Status: s, MountPoint: options.MountPoint}) }
	return config, nil
}

func warnOfTrouble(stderr io.Writer, view render.View) {
	switch trouble := view.Trouble(); {
	case view.State == report.Healthy:
		for _, line := range trouble {
			fmt.Fprintf(stderr, "warning: %s\n", line)
		}
	case view.Listing && view.State == report.Degraded && len(trouble) == 1:
		fmt.Fprintf(stderr, "The shards are being listed, and until then the state is 'degraded'. To wait for that, run: %s\n",
			render.Command("msrfs", "wait", view.MountPoint))
	case len(trouble) > 0:
		fmt.Fprintf(stderr, "warning: mounted in the state '%s'.\n  %s\n  For what to do, run: %s\n",
			view.State, strings.Join(trouble, "\n  "), render.Command("msrfs", "status", view.MountPoint))
	}
}

// commandLine spells out a parsed command, which may have come from a mount helper.
func commandLine(cmd *cobra.Command, args []string) []string {
	line := []string{cmd.Name()}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		value := flag.Value.String()
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			value = strings.Join(list.GetSlice(), ",")
		}
		line = append(line, "--"+flag.Name+"="+value)
	})
	return slices.Concat(line, []string{"--"}, args)
}

// leaveWorkingDirectory frees the filesystem that the daemon was started in, so
// that it can be unmounted, unless reconnecting over ssh needs a file there.
func leaveWorkingDirectory(sshCommand string) error {
	for _, word := range strings.FieldsFunc(sshCommand, func(r rune) bool { return strings.ContainsRune(" \t='\"", r) }) {
		if _, err := os.Lstat(word); err == nil && !filepath.IsAbs(word) {
			return nil
		}
	}
	if dir := os.Getenv(daemon.ProfileVariable); dir != "" {
		dir, err := absolute(dir)
		if err != nil {
			return err
		}
		if err := os.Setenv(daemon.ProfileVariable, dir); err != nil {
			return err
		}
	}
	return os.Chdir("/")
}
