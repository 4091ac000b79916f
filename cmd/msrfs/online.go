package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newOnlineCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "online MOUNTPOINT DISK",
		Short: "Bring an offline or faulted disk back",
		Long: `Use an offline or faulted disk again, or one that has come back at another path.
It gets only what it missed, in the background; 'msrfs wait' returns once it has
caught up.`,
		Example: "  msrfs online /srv/tank /mnt/d3 && msrfs wait /srv/tank",
		Args:    operands("MOUNTPOINT", "DISK"),
		RunE: onMount(func(s *session, args []string) error {
			name, err := member(s.view.Disks, args[0])
			if err != nil {
				// The disk may have come back at a path that the volume has yet to learn.
				if name, err = diskPath(args[0]); err != nil {
					return err
				}
			}
			if err := s.send(admin.Request{Verb: admin.VerbOnline, Disk: name}); err != nil {
				return err
			}
			switch d, known := s.disk(name); {
			case !known || d.Absent():
				return s.failure(exitFailed, name+" did not come back")
			case d.State == report.DiskRebuilding:
				_, err = fmt.Fprintf(s.stdout, "%s is back, and is catching up. %s\n", render.Escape(d.Path), s.followHint())
				return err
			default:
				return s.report("%s is back.", d.Path)
			}
		}),
	}
}
