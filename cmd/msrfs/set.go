package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/settings"
)

const settingsHelp = `  snapshots=off | hourly:24,daily:7,weekly:4,monthly:12
      Take snapshots while files change, and keep this many of each period.
  compression=off | zstd | zstd:LEVEL
      Compress new data. 'msrfs reshape --recompress' rewrites old data.
  scrub-hours=any | 01:00-06:00
      Run automatic scrubs only within these hours of local time.`

func newSetCommand() *cobra.Command {
	var changes []report.Setting
	return &cobra.Command{
		Use:     "set MOUNTPOINT NAME=VALUE...",
		Short:   "Change a volume's settings",
		Long:    "Change settings, which are stored in the volume. Each starts as the first value.\n\n" + settingsHelp,
		Example: "  msrfs set /srv/tank snapshots=hourly:24,daily:7 compression=zstd",
		Args:    operands("MOUNTPOINT", "NAME=VALUE..."),
		PreRunE: func(_ *cobra.Command, args []string) error {
			for _, arg := range args[1:] {
				name, value, ok := strings.Cut(arg, "=")
				if !ok {
					return usageErrorf("%q is not of the form NAME=VALUE", arg)
				}
				if err := new(settings.Values).Set(name, value); err != nil {
					return &exitError{code: exitUsage, cause: err}
				}
				changes = append(changes, report.Setting{Name: name, Value: value})
			}
			return nil
		},
		RunE: onDaemon(func(s *session, _ []string) error {
			_, err := s.ask(admin.VerbSet, admin.Asked{Settings: changes})
			return err
		}),
	}
}

func newGetCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "get [flags] MOUNTPOINT [NAME...]",
		Short:   "Show a volume's settings",
		Long:    "Show some settings, or all, as 'msrfs set' takes them.\n\n" + settingsHelp,
		Example: "  msrfs get /srv/tank",
		Args:    operands("MOUNTPOINT", "[NAME]..."),
		PreRunE: func(_ *cobra.Command, args []string) error {
			for _, name := range args[1:] {
				if _, err := (settings.Values{}).Get(name); err != nil {
					return &exitError{code: exitUsage, cause: err}
				}
			}
			return nil
		},
		RunE: onDaemon(func(s *session, names []string) error {
			if len(names) == 0 {
				names = settings.Names
			}
			a, err := s.ask(admin.VerbGet, admin.Asked{Names: names})
			if err != nil {
				return err
			}
			return render.Settings(s.stdout, a.Settings, asJSON)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}
