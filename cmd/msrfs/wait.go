package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newWaitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "wait MOUNTPOINT",
		Short: "Wait until no background work is due",
		Long: `Look at the disks afresh, and return when no rebuild, resync, scrub, move or
space reclaim is due. It exits with 3 if redundancy is still reduced then, and
with 4 if data is lost.`,
		Example: "  msrfs wait /srv/tank && echo healthy",
		Args:    operands("MOUNTPOINT"),
		RunE: onMount(func(s *session, _ []string) error {
			if err := s.await(nil); err != nil {
				return err
			}
			if err := s.verdict(); err != nil {
				return err
			}
			if s.due(report.WorkDrain, report.WorkReshape, report.WorkRebalance) {
				return s.failure(exitFailed, "work is left that cannot be done now")
			}
			// Work that nobody asked for may have stopped too, which is no failure of the volume.
			for _, problem := range s.view.Problems {
				fmt.Fprintln(s.stderr, render.Line(problem))
			}
			return nil
		}),
	}
}
