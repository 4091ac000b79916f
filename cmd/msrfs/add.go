package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newAddCommand() *cobra.Command {
	var spare, background bool
	cmd := &cobra.Command{
		Use:   "add [flags] MOUNTPOINT DISK...",
		Short: "Grow a volume by more disks, or give it a spare",
		Long: `Take empty disks into use at once, and move as many shards as it takes to make
their space usable. Stripes keep their width; 'msrfs reshape' changes that.
A spare stays empty until another disk has been gone for mount's --spare-after.

Ctrl-C leaves the work running.`,
		Example: `  msrfs add /srv/tank /mnt/d7 /mnt/d8
  msrfs add --spare /srv/tank /mnt/d9`,
		Args: operands("MOUNTPOINT", "DISK..."),
		RunE: onMount(func(s *session, args []string) error {
			paths, err := diskPaths(args)
			if err != nil {
				return err
			}
			if err := s.send(admin.Request{Verb: admin.VerbAdd, NewDisks: paths, Spare: spare}); err != nil {
				return err
			}
			if spare {
				return s.report("Added %s.", render.Count(len(paths), "spare"))
			}
			if background {
				return s.started()
			}
			done := func() bool {
				return !s.due(report.WorkRebalance) && !slices.ContainsFunc(paths, func(path string) bool {
					d, _ := s.disk(path)
					return d.State != report.DiskOnline
				})
			}
			if err := s.await(done); err != nil {
				return err
			}
			if !done() {
				return s.failure(exitFailed, "the disks were added, but are not yet in full use")
			}
			err = s.report("Added %s; %s is free.", render.Count(len(paths), "disk"), render.Bytes(s.view.Space.FreeBytes))
			printUnusable(s.stdout, s.view.Space, s.mount.Point)
			return err
		}),
	}
	cmd.Flags().BoolVar(&spare, "spare", false, "keep the disks empty, to stand in for lost ones")
	backgroundFlag(cmd, &background)
	return cmd
}
