package admin

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/internal/report"
)

const (
	hookTimeout = time.Minute
	// hookOutputDelay bounds the wait for output that a hook's children hold open.
	hookOutputDelay    = time.Second
	maxHookOutputBytes = 4 << 10
)

// hookKinds are the events that report trouble or its end. The others only
// echo a command that somebody has just given.
var hookKinds = []report.EventKind{
	report.EventDiskMissing, report.EventDiskFaulted, report.EventDiskOnline,
	report.EventRebuildFinished, report.EventReshapeFinished, report.EventScrubFinished,
	report.EventWorkFailed, report.EventHealed, report.EventDataDamaged, report.EventIndexProblem, report.EventUncleanStop,
}

// Hook runs a shell command for events, one at a time.
type Hook struct {
	// Command goes to the shell as it is. Details travel in the environment
	// alone, where no file name can become syntax.
	Command string
	// Dir is where the command runs, for as long as that exists.
	Dir                      string
	Volume, Name, MountPoint string
	Log                      *slog.Logger
}

// Run returns once the history is closed and worked off, or ctx ends.
func (h Hook) Run(ctx context.Context, history *History) {
	history.Follow(ctx, func(events []report.Event) {
		for _, event := range events {
			if ctx.Err() == nil && slices.Contains(hookKinds, event.Kind) {
				h.call(ctx, event)
			}
		}
	})
}

func (h Hook) call(ctx context.Context, event report.Event) {
	ctx, cancel := context.WithTimeout(ctx, hookTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", h.Command)
	if _, err := os.Stat(h.Dir); err == nil {
		cmd.Dir = h.Dir
	}
	drive := cmp.Or(event.Hardware, &report.Hardware{})
	cmd.Env = append(cmd.Environ(),
		"MSRFS_EVENT="+string(event.Kind),
		"MSRFS_TIME="+event.Time.Format(time.RFC3339),
		"MSRFS_DISK="+event.Disk,
		"MSRFS_DEVICE="+drive.Device,
		"MSRFS_BY_ID="+drive.ByID,
		"MSRFS_SERIAL="+drive.Serial,
		"MSRFS_FILESYSTEM_UUID="+drive.FilesystemUUID,
		"MSRFS_MESSAGE="+event.Message,
		"MSRFS_VOLUME="+h.Volume,
		"MSRFS_NAME="+h.Name,
		"MSRFS_MOUNTPOINT="+h.MountPoint)
	for i, variable := range cmd.Env {
		cmd.Env[i] = strings.ReplaceAll(variable, "\x00", "")
	}
	var output headWriter
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = hookOutputDelay
	if err := cmd.Run(); err != nil {
		h.Log.Warn("the --on-event command failed", "event", event.Kind, "error", err, "output", string(output))
	}
}

// headWriter keeps the start of what is written to it.
type headWriter []byte

func (w *headWriter) Write(p []byte) (int, error) {
	*w = append(*w, p[:min(len(p), maxHookOutputBytes-len(*w))]...)
	return len(p), nil
}
