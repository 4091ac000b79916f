package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
)

type scrubFlags struct {
	pause, cancel, background bool
	rate                      string
}

func newScrubCommand() *cobra.Command {
	var f scrubFlags
	var bytesPerSecond int64
	cmd := &cobra.Command{
		Use:   "scrub [flags] MOUNTPOINT",
		Short: "Check everything on the disks, and heal what is bad",
		Long: `Check data, parity, checksums, journal and index, and heal what is bad. A paused
or interrupted scrub resumes where it was. One runs by itself every 30 days,
unless mount is given another --scrub-every.

It exits with 3 if it could not read every disk or redundancy is still reduced
afterwards, and with 4 if data is lost. Ctrl-C leaves the scrub running.`,
		Example: `  msrfs scrub /srv/tank
  msrfs scrub --rate 50MiB --background /srv/tank
  msrfs scrub --pause /srv/tank`,
		Args: operands("MOUNTPOINT"),
		PreRunE: func(*cobra.Command, []string) error {
			rate, err := parseSize(strings.TrimSuffix(f.rate, "/s"))
			if err != nil {
				return usageErrorf("--rate needs bytes per second, such as 50MiB, not %q: %w", f.rate, err)
			}
			if f.pause && f.cancel {
				return usageErrorf("give either --pause or --cancel")
			}
			bytesPerSecond = rate
			return nil
		},
		RunE: onMount(func(s *session, _ []string) error {
			switch {
			case f.pause:
				if err := s.send(admin.Request{Verb: admin.VerbScrubPause}); err != nil {
					return err
				}
				return s.report("The scrub is paused until the next 'msrfs scrub'.")
			case f.cancel:
				if err := s.send(admin.Request{Verb: admin.VerbScrubCancel}); err != nil {
					return err
				}
				return s.report("The scrub is cancelled.")
			default:
				return scrub(s, bytesPerSecond, f.background)
			}
		}),
	}
	cmd.Flags().BoolVar(&f.pause, "pause", false, "pause the running scrub")
	cmd.Flags().BoolVar(&f.cancel, "cancel", false, "end the running or paused scrub")
	cmd.Flags().StringVar(&f.rate, "rate", "0", "read at most `BYTES` a second, such as 50MiB; 0 for no limit")
	backgroundFlag(cmd, &f.background)
	return cmd
}

func scrub(s *session, bytesPerSecond int64, background bool) error {
	previous := s.view.Scrub.Finished
	if err := s.send(admin.Request{Verb: admin.VerbScrubStart, BytesPerSecond: bytesPerSecond}); err != nil {
		return err
	}
	if background {
		return s.started()
	}
	if err := s.await(nil); err != nil {
		return err
	}
	result, code := s.view.Scrub, max(exitFailed, healthCode(s.view.Status))
	switch {
	case result.Paused:
		return s.failure(code, "the scrub was paused before its end")
	case result.Running:
		return s.failure(code, "the scrub cannot go on now")
	case result.Incomplete:
		return s.failure(max(code, exitReduced), fmt.Sprintf("the scrub is incomplete; it checked %s, and healed %s", render.Bytes(result.CheckedBytes), render.Bytes(result.HealedBytes)))
	case result.Finished.IsZero() || result.Finished.Equal(previous):
		return s.failure(code, "the scrub was cancelled before its end")
	}
	if err := s.report("Checked %s, and healed %s.", render.Bytes(result.CheckedBytes), render.Bytes(result.HealedBytes)); err != nil {
		return err
	}
	return s.verdict()
}
