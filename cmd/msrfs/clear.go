package main

import (
	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
)

func newClearCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "clear MOUNTPOINT [DISK]",
		Short: "Reset the error counts",
		Long: `Reset the counts of read, write and checksum errors, of one disk or of all, and
note the time. Do it once the cause is mended, so that new errors stand out.

It changes no disk's state: 'msrfs online' takes a faulted disk back.`,
		Example: `  msrfs clear /srv/tank
  msrfs clear /srv/tank /mnt/d3`,
		Args: operands("MOUNTPOINT", "[DISK]"),
		RunE: onMount(func(s *session, args []string) error {
			d, err := s.sendAboutAny(args, admin.Request{Verb: admin.VerbClear})
			switch {
			case err != nil:
				return err
			case len(args) == 0:
				return s.report("Reset the error counts of all disks.")
			case d.Absent():
				return s.report("Reset the error counts of %s, which is still %s.", d.Path, d.State)
			}
			return s.report("Reset the error counts of %s.", d.Path)
		}),
	}
}
