package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/snapshot"
)

// sortedLines of a diff are sorted at a time.
const sortedLines = 100_000

func newSnapshotCommand() *cobra.Command {
	return parentOf(&cobra.Command{
		Use:   "snapshot",
		Short: "Take, list, compare, delete and roll back snapshots",
		Long: `A snapshot is the volume's files as they were at one moment. It copies nothing,
and cannot be changed. Read it at MOUNTPOINT/.msrfs/snapshots/NAME.

'msrfs set MOUNTPOINT snapshots=hourly:24,daily:7' takes them by itself.`,
		Example: `  msrfs snapshot create /srv/tank before-upgrade
  cp -a /srv/tank/.msrfs/snapshots/before-upgrade/notes.txt /srv/tank/`,
	}, newSnapshotCreateCommand(), newSnapshotListCommand(), newSnapshotDeleteCommand(), newSnapshotDiffCommand(), newSnapshotRollbackCommand())
}

func newSnapshotCreateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "create MOUNTPOINT [NAME]",
		Short: "Take a snapshot",
		Long: `Take a snapshot of all that programs have written, and print its name once it is
durable. Without NAME it is named after the time.`,
		Example: "  msrfs snapshot create /srv/tank before-upgrade",
		Args:    operands("MOUNTPOINT", "[NAME]"),
		PreRunE: func(_ *cobra.Command, args []string) error {
			if len(args) > 1 && snapshot.CheckName(args[1]) != nil {
				return &exitError{code: exitUsage, cause: snapshot.CheckName(args[1])}
			}
			return nil
		},
		RunE: onDaemon(func(s *session, args []string) error {
			a, err := s.ask(admin.VerbSnapshotCreate, admin.Asked{Names: args})
			if err == nil {
				_, err = fmt.Fprintln(s.stdout, render.Escape(a.Name))
			}
			return err
		}),
	}
}

func newSnapshotListCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list [flags] MOUNTPOINT",
		Short: "List the snapshots, and what each holds",
		Long: `List the snapshots, oldest first. USED is what deleting just that one would free.
Data that several snapshots share is in the figure of none.`,
		Example: "  msrfs snapshot list /srv/tank",
		Args:    operands("MOUNTPOINT"),
		RunE: onDaemon(func(s *session, _ []string) error {
			a, err := s.ask(admin.VerbSnapshotList, admin.Asked{})
			switch {
			case err != nil:
				return err
			case asJSON:
				return render.SnapshotsJSON(s.stdout, a.Snapshots)
			}
			return render.Snapshots(s.stdout, a.Snapshots)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newSnapshotDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "delete MOUNTPOINT NAME...",
		Short: "Delete snapshots",
		Long: `Delete snapshots, all of those named or none. The room that they held comes back
in the background; 'msrfs wait' waits for that.`,
		Example: "  msrfs snapshot delete /srv/tank before-upgrade",
		Args:    operands("MOUNTPOINT", "NAME..."),
		RunE: onDaemon(func(s *session, args []string) error {
			_, err := s.ask(admin.VerbSnapshotDelete, admin.Asked{Names: args})
			return err
		}),
	}
}

func newSnapshotDiffCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "diff [flags] MOUNTPOINT OLD [NEW]",
		Short: "List the paths that differ between two snapshots",
		Long: `List what differs between OLD and NEW, or without NEW the live files. Each line
has + (added), - (removed), M (modified) or R (renamed), a tab, and the path from
the root. With --json, what was renamed has its old path too.`,
		Example: "  msrfs snapshot diff /srv/tank before-upgrade",
		Args:    operands("MOUNTPOINT", "OLD", "[NEW]"),
		RunE: onDaemon(func(s *session, args []string) error {
			out := render.NewDifferences(s.stdout, asJSON)
			var held []report.Difference
			take := func(a admin.Answer, least int) error {
				if held = append(held, a.Differences...); len(held) < least {
					return nil
				}
				slices.SortStableFunc(held, func(a, b report.Difference) int { return strings.Compare(a.Path, b.Path) })
				defer func() { held = held[:0] }()
				return out.Write(held)
			}
			last, err := s.stream(admin.VerbSnapshotDiff, admin.Asked{Names: args}, nil, func(a admin.Answer) error { return take(a, sortedLines) })
			if err != nil {
				return err
			}
			return errors.Join(take(last, 0), out.Close())
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newSnapshotRollbackCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "rollback MOUNTPOINT NAME",
		Short: "Make the live files those of a snapshot",
		Long: `Make the live files those of a snapshot, all at once, while the volume stays
mounted. It first takes a snapshot of the present and deletes none, so it can be
undone. Programs that change files wait meanwhile.`,
		Example: "  msrfs snapshot rollback /srv/tank before-upgrade",
		Args:    operands("MOUNTPOINT", "NAME"),
		RunE: onDaemon(func(s *session, args []string) error {
			a, err := s.ask(admin.VerbSnapshotRollback, admin.Asked{Names: args})
			if s.ctx.Err() != nil {
				return &exitError{code: exitInterrupted, cause: errors.New("interrupted; the rollback goes on")}
			}
			if err == nil {
				_, err = fmt.Fprintf(s.stdout, "Rolled back to %s. To undo that, run:\n  %s\n",
					render.Escape(args[0]), render.Command("msrfs", "snapshot", "rollback", s.mount.Point, a.Name))
			}
			return err
		}),
	}
}
