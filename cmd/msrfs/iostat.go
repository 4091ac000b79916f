package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

func newIostatCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "iostat [flags] MOUNTPOINT [SECONDS [COUNT]]",
		Short: "Show each disk's throughput, latency and queue",
		Long: `Show what msrfs asks of each disk, and how long the disk takes over it. Without
SECONDS the figures are averages since the mount. With it, each report covers that
many seconds, and they go on until COUNT are done or Ctrl-C.

QUEUE is the average number of calls under way, and OLDEST the age of the first of
them now. A slow drive has higher latencies than its like. A stuck one has no
throughput, and an OLDEST that keeps growing.`,
		Example: `  msrfs iostat /srv/tank 1
  msrfs iostat --json /srv/tank 10 1`,
		Args: operands("MOUNTPOINT", "[SECONDS]", "[COUNT]"),
		RunE: func(cmd *cobra.Command, args []string) error {
			interval, count, err := parseSchedule(args[1:])
			if err != nil {
				return err
			}
			mount, err := findMount(args[0])
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt)
			defer stop()
			err = eachActivity(ctx, mount, interval, count, func(a report.Activity) error {
				if asJSON {
					return render.ActivityJSON(cmd.OutOrStdout(), a, time.Now())
				}
				text := render.Activity(a)
				if count > 1 {
					text += "\n"
				}
				_, err := io.WriteString(cmd.OutOrStdout(), text)
				return err
			})
			if ctx.Err() != nil {
				return nil
			}
			return explainSilence(mount, err)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object on each line")
	return cmd
}

// parseSchedule reads SECONDS and COUNT. With neither, the interval is zero.
func parseSchedule(args []string) (interval time.Duration, count int, err error) {
	const shortest = 10 * time.Millisecond
	if len(args) == 0 {
		return 0, 1, nil
	}
	if interval, err = time.ParseDuration(args[0] + "s"); err != nil || args[0][len(args[0])-1] > '9' {
		interval, err = time.ParseDuration(args[0])
	}
	if err != nil || interval < shortest {
		return 0, 0, usageErrorf("SECONDS must be a number of at least %v, such as 1 or 0.5, not %q", shortest.Seconds(), args[0])
	}
	if len(args) == 1 {
		return interval, math.MaxInt, nil
	}
	if count, err = strconv.Atoi(args[1]); err != nil || count < 1 {
		return 0, 0, usageErrorf("COUNT must be a whole number of at least 1, not %q", args[1])
	}
	return interval, count, nil
}

// eachActivity shows count intervals, or with an interval of zero, all since the mount.
func eachActivity(ctx context.Context, mount admin.Mount, interval time.Duration, count int, show func(report.Activity) error) error {
	last, err := mount.Activity(ctx)
	if err != nil {
		return err
	}
	if interval == 0 {
		return show(last)
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for range count {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		now, err := mount.Activity(ctx)
		if errors.Is(err, admin.ErrNoDaemon) {
			return fmt.Errorf("the mount at %s has ended", mount.Point)
		}
		if err == nil {
			err = show(now.Since(last))
		}
		if err != nil {
			return err
		}
		last = now
	}
	return nil
}
