package main

import (
	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newDiscardCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "discard MOUNTPOINT [DISK]",
		Short: "Delete the shards that are set aside",
		Long: `Delete the shards that status reports as set aside, on one disk or on all that
are online. The volume's records do not explain them. They may hold the only copy
of files from a newer or another version of the volume, and this cannot be undone.

No file that the mounted volume has is touched.`,
		Example: "  msrfs discard /srv/tank",
		Args:    operands("MOUNTPOINT", "[DISK]"),
		RunE: onMount(func(s *session, args []string) error {
			before := setAsideBytes(s.view.Disks)
			if _, err := s.sendAboutAny(args, admin.Request{Verb: admin.VerbDiscard}); err != nil {
				return err
			}
			if freed := before - setAsideBytes(s.view.Disks); freed > 0 {
				return s.report("Deleted %s of shards that were set aside.", render.Bytes(freed))
			}
			return s.report("Nothing was set aside.")
		}),
	}
}

func setAsideBytes(disks []report.Disk) (bytes int64) {
	for _, d := range disks {
		bytes += d.SetAsideBytes
	}
	return bytes
}
