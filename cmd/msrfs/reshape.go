package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newReshapeCommand() *cobra.Command {
	var code codeFlags
	var background, dryRun, recompress bool
	cmd := &cobra.Command{
		Use:   "reshape [flags] MOUNTPOINT",
		Short: "Change the data, parity or code of a volume in use",
		Long: `Rewrite a volume's data with another code, while it stays in use. This needs
only a little free space, and no stripe ever has less redundancy than the lesser
of the old code's and the new one's.

With compression on, old data is compressed too. --recompress rewrites it with the
present setting even if that is off, and needs no change of code.

Ctrl-C leaves the work running.`,
		Example: `  msrfs reshape --data 4 --parity 2 /srv/tank
  msrfs reshape --dry-run --data 3 /srv/tank
  msrfs reshape --code clay /srv/tank`,
		Args: operands("MOUNTPOINT"),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := code.check(cmd); err != nil || code != (codeFlags{}) || recompress {
				return err
			}
			return usageErrorf("say what to change, with --data, --parity, --code, --helpers or --recompress")
		},
		RunE: onMount(func(s *session, _ []string) error {
			// Nothing is begun until both halves have been accepted.
			if recompress {
				if _, err := s.ask(admin.VerbRecompress, admin.Asked{DryRun: true}); err != nil {
					return err
				}
			}
			if code == (codeFlags{}) {
				now := s.view.Code
				code = codeFlags{data: now.K, parity: now.N - now.K, helpers: now.D, family: now.Family}
			}
			if dryRun {
				return previewReshape(s, code, recompress)
			}
			err := s.send(admin.Request{Verb: admin.VerbReshape, Data: code.data, Parity: code.parity, Helpers: code.helpers, Family: code.family})
			if err == nil && recompress {
				if _, err = s.ask(admin.VerbRecompress, admin.Asked{}); err == nil {
					err = s.send(admin.Request{Verb: admin.VerbStatus})
				}
			}
			if err != nil {
				return err
			}
			if background {
				return s.started()
			}
			wanted := s.view.Code
			// A failed volume lists no work, done or not.
			done := func() bool { return !s.due(report.WorkReshape) && s.view.State != report.Failed }
			if err := s.await(done); err != nil {
				return err
			}
			if s.view.Code != wanted {
				return s.failure(exitFailed, "another reshape has taken over, to "+render.Code(s.view.Code))
			}
			if !done() {
				return s.failure(exitFailed, "some data has yet to be rewritten; the reshape goes on when it can")
			}
			return s.report("The code is now %s.", render.Code(wanted))
		}),
	}
	code.register(cmd)
	backgroundFlag(cmd, &background)
	cmd.Flags().BoolVar(&recompress, "recompress", false, "rewrite the data that does not have the present setting of compression")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show the space that the code would give, and change nothing")
	return cmd
}

// previewReshape refuses what the reshape would, and otherwise says what it would bring.
func previewReshape(s *session, flags codeFlags, recompress bool) error {
	room, err := s.mount.Room(s.ctx)
	if err != nil {
		return explainSilence(s.mount, err)
	}
	code, err := room.Reshaped(flags.data, flags.parity, flags.helpers, codec.Family(flags.family))
	if err != nil {
		return err
	}
	switch {
	case code != room.Code:
		fmt.Fprintf(s.stdout, "Would rewrite %s.\n", render.Bytes(s.view.Space.UsedBytes))
	case recompress:
		fmt.Fprintf(s.stdout, "Would rewrite whatever lacks the setting compression=%s.\n", render.Line(s.view.Compression))
	default:
		fmt.Fprintln(s.stdout, "The volume has this code already.")
	}
	room.Code = code
	space := prospect(room)
	fmt.Fprintf(s.stdout, "     code: %s\n", render.Code(report.Code{Family: string(code.Family), N: code.N, K: code.K, D: code.D}))
	fmt.Fprintf(s.stdout, "   usable: %s, with %s free; now %s, with %s free\n", render.Bytes(space.TotalBytes),
		render.Bytes(space.TotalBytes-s.view.Space.UsedBytes), render.Bytes(s.view.Space.TotalBytes), render.Bytes(s.view.Space.FreeBytes))
	printUnusable(s.stdout, space, s.mount.Point)
	survives := "any " + render.Count(code.N-code.K, "disk failure")
	if drives := room.DrivesSurvived(); drives < code.N-code.K {
		survives = render.Count(drives, "drive failure") + ", since some disks share a drive"
	}
	_, err = fmt.Fprintf(s.stdout, " survives: %s\nNothing was changed. Leave out --dry-run to reshape.\n", survives)
	return err
}
