package main

import (
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/settings"
	"github.com/msrfs/msrfs/internal/volume"
)

const maxNameBytes = 255

func newFormatCommand() *cobra.Command {
	var (
		code     codeFlags
		ssh      sshFlag
		options  volume.FormatOptions
		key      keyFlags
		compress string
		encrypt  bool
	)
	cmd := &cobra.Command{
		Use:   "format [flags] DISK...",
		Short: "Make a new volume on empty disks",
		Long: `Make a new volume. Each disk must be an empty directory, or a missing one whose
parent exists. Nothing is ever erased. For drives that hold files, see 'msrfs import'.

Two or three disks get one parity, four or five get two, and more get three.
A stripe spans up to 12 disks. 'msrfs code' compares the codes.`,
		Example: `  msrfs format /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4
  msrfs format --name tank --data 4 --parity 2 --dry-run /mnt/d[1-6]
  msrfs format /mnt/d1 ssh://nas1/srv/d2 ssh://nas2/srv/d3`,
		Args: operands("DISK..."),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err := code.check(cmd); err != nil {
				return err
			}
			if len(options.Name) > maxNameBytes {
				return usageErrorf("--name has %d bytes; the most is %d", len(options.Name), maxNameBytes)
			}
			if options.Disks, err = diskPaths(args); err != nil {
				return err
			}
			if options.Compression, err = settings.ParseLevel(compress); err != nil {
				return usageErrorf("--compress cannot be %q: %v", compress, err)
			}
			if !encrypt && key != (keyFlags{}) {
				return usageErrorf("a key is only for a volume that is made with --encrypt")
			}
			if encrypt && !options.DryRun {
				if options.Secret, err = key.fresh(cmd); err != nil {
					return err
				}
			}
			options.Data, options.Parity, options.Helpers, options.Family = code.data, code.parity, code.helpers, codec.Family(code.family)
			options.Open, options.UID, options.GID = ssh.opener(), uint32(os.Geteuid()), uint32(os.Getegid())
			options.Warn = func(warning string) { warn(cmd.ErrOrStderr(), warning) }
			layout, err := volume.Format(options)
			if err != nil {
				return err
			}
			if err := printLayout(cmd.OutOrStdout(), options, layout); err != nil {
				return err
			}
			for _, group := range layout.SharedDevices {
				fmt.Fprintf(cmd.ErrOrStderr(), "warning: these disks share a device, and will fail together: %s\n", render.Command(group...))
			}
			next := []string{"msrfs", "mount"}
			if cmd.Flags().Changed("ssh-command") {
				next = append(next, "--ssh-command", ssh.command)
			}
			next = append(next[:1], key.passOn([]report.Step{{Command: next[1:]}})[0].Command...)
			if options.Secret != nil {
				fmt.Fprintln(cmd.OutOrStdout(), "The volume is encrypted. Keep a copy of the key elsewhere: nothing can be read without it.")
			}
			if options.DryRun {
				fmt.Fprintln(cmd.OutOrStdout(), "Nothing was written. Leave out --dry-run to format.")
			} else {
				fmt.Fprintf(cmd.OutOrStdout(), "Mount it with:\n  %s MOUNTPOINT\n", render.Command(append(next, args...)...))
			}
			return nil
		},
	}
	code.register(cmd)
	ssh.register(cmd)
	key.register(cmd, "")
	cmd.Flags().BoolVar(&encrypt, "encrypt", false, "encrypt contents, names and attributes; this cannot be changed later")
	cmd.Flags().StringVar(&compress, "compress", "off", "compress data with `zstd`, or zstd:LEVEL")
	cmd.Flags().StringVar(&options.Name, "name", "", "a `NAME` for status and df to show")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "show the layout, and write nothing")
	return cmd
}

func printLayout(out io.Writer, options volume.FormatOptions, layout volume.Layout) error {
	code, err := codec.New(layout.Code)
	if err != nil {
		return err
	}
	p := code.Params()
	if options.DryRun {
		fmt.Fprintf(out, "Would format %d disks.\n", len(layout.Disks))
	} else {
		fmt.Fprintf(out, "Formatted %d disks.\n   volume: %s\n", len(layout.Disks), render.Volume(options.Name, layout.Volume.String()))
	}
	fmt.Fprintf(out, "     code: %s\n", render.Code(report.Code{Family: string(p.Family), N: p.N, K: p.K, D: p.D}))
	fmt.Fprintf(out, "   usable: %s\n", render.Bytes(layout.UsableBytes))
	if printUnusable(out, prospect(layout.Room), "") && layout.OtherBytes > 0 {
		fmt.Fprintf(out, "     note: other files take %s of these drives; `msrfs import --move` would give the volume that too\n", render.Bytes(layout.OtherBytes))
	}
	survives := "any " + render.Count(p.N-p.K, "disk failure")
	if layout.DrivesSurvived < p.N-p.K {
		survives = render.Count(layout.DrivesSurvived, "drive failure") + ", since some disks share a drive"
	}
	if layout.Hosts > 1 || slices.ContainsFunc(layout.Disks, disk.IsRemote) {
		survives += fmt.Sprintf(", and the loss of %d of its %s", layout.HostsSurvived, render.Count(layout.Hosts, "host"))
	}
	fmt.Fprintf(out, " survives: %s\n", survives)

	goal := codec.LeastReads
	if !slices.ContainsFunc(layout.Disks, func(path string) bool { return !disk.IsRemote(path) }) {
		goal = codec.LeastTraffic
	}
	reads, traffic := code.Cost(goal)
	fmt.Fprintf(out, "   repair: reads %.2f and sends %.2f bytes per rebuilt byte; Reed-Solomon needs %d\n", reads, traffic, p.K)
	if other, otherReads := leastReading(p); otherReads < reads-0.005 && other != p.Family {
		fmt.Fprintf(out, "     note: --code %s would read less on these disks, %.2f, in the same space\n", other, otherReads)
	}
	return nil
}

// leastReading finds the family whose rebuilds read least, for the same stripe.
func leastReading(p codec.Params) (best codec.Family, bestReads float64) {
	best, bestReads = codec.RS, float64(p.K)
	for _, family := range []codec.Family{codec.IA, codec.Clay} {
		params, err := codec.Resolve(codec.Params{Family: family, N: p.N, K: p.K})
		if err != nil {
			continue
		}
		if code, err := codec.New(params); err == nil {
			if reads, _ := code.Cost(codec.LeastReads); reads < bestReads {
				best, bestReads = family, reads
			}
		}
	}
	return best, bestReads
}
