// Package daemon is the life of the process that serves a mount: it opens the
// volume, mounts it, keeps its log and events, and ends cleanly however it is
// asked to.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/fs"
	"github.com/msrfs/msrfs/internal/admin"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/disk/remote"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/volume"
)

// replyGrace bounds the wait for clients to take their last replies.
const replyGrace = 10 * time.Second

// Config describes a mount. Its paths are absolute.
type Config struct {
	// Volume lacks Open, StateDir and Notify, which Run supplies.
	Volume       volume.Options
	Dialer       *remote.Dialer
	MountOptions []string
	// StateDir is empty for the default.
	StateDir string
	OnEvent  string
	// HookDir is the working directory of OnEvent.
	HookDir string
	// Metrics is the address to serve them on, or empty.
	Metrics string
	// KeyFile is where the key was read from, if from a file.
	KeyFile string
	Version string
	// Stderr gets messages until the mount is ready. In the foreground it also gets the log.
	Stderr io.Writer
	// Ready is called with the first status, just before anyone is told that
	// the filesystem is usable.
	Ready func(report.Status)
}

// daemon is one run of Run.
type daemon struct {
	config   Config
	parent   *parent
	state    *stateDir
	marker   marker
	recorder *recorder
	log      *slog.Logger

	volume  *mounted
	control *admin.Server
	// closed is closed once result says how the last commit went.
	closed chan struct{}
	result error
}

// Run serves a mount until it is unmounted or the process is told to stop. It
// returns nil only if everything written is durable.
func Run(config Config) error {
	tuneRuntime()
	stopProfile, err := startProfile(config.Stderr)
	if err != nil {
		return err
	}
	defer stopProfile()
	ctx, release := stopSignals()
	defer release()

	d := &daemon{config: config, parent: adoptParent(), closed: make(chan struct{})}
	var mirror io.Writer
	if !d.parent.waits() {
		mirror = config.Stderr
	}
	d.recorder = newRecorder(mirror)
	d.log = d.recorder.log
	if err := d.open(ctx); err != nil {
		d.state.unlock()
		d.recorder.close()
		return err
	}
	served, err := d.serve(ctx)
	d.close(served, err)
	return d.result
}

// stopSignals ends its context when the process is asked to stop. Signals stay
// caught after the first, so that a second cannot cut the last commit short.
func stopSignals() (context.Context, context.CancelFunc) {
	// Without this, logging to a closed pipe would kill the daemon.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	signals := []os.Signal{syscall.SIGTERM, syscall.SIGINT}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(context.Background(), signals...)
}

func (d *daemon) open(ctx context.Context) error {
	options := d.config.Volume
	options.Open = d.config.Dialer.Open
	if err := prepareMountPoint(options.MountPoint, options.Open); err != nil {
		return err
	}
	options.Notify = d.recorder.history.Notify
	var subject admin.Subject
	options.StateDir = func(id disk.VolumeID) (string, error) {
		if d.state == nil {
			state, err := claimStateDir(d.config.StateDir, id, append([]string{options.MountPoint}, options.Disks...))
			if err != nil {
				return "", err
			}
			d.state, subject.Volume = state, id.String()
		}
		return d.state.path, nil
	}
	v, err := OpenVolume(ctx, options, d.config.Stderr)
	d.volume = &mounted{Volume: v}
	if err == nil {
		subject.Name, subject.HardwareAt = v.Name(), v.HardwareAt
	}
	if d.state != nil {
		d.recorder.start(d.state, subject)
	}
	return err
}

// serve returns when the kernel has no more requests, or the mount has failed.
func (d *daemon) serve(ctx context.Context) (served bool, err error) {
	if ctx.Err() != nil {
		return false, errInterrupted
	}
	if d.config.Metrics != "" {
		defer d.serveMetrics()()
	}
	if d.marker, err = d.state.mark(d.volume.ID()); err != nil {
		d.log.Warn("an unclean stop of this mount may go unreported", "error", err)
	}

	mountPoint, status := d.config.Volume.MountPoint, d.volume.Volume.Status()
	mount := admin.NewMount(status.Name, d.volume.ID())
	// The socket opens first, so that whoever sees the mount can reach it.
	d.control, err = admin.Listen(mount, admin.Service{
		Volume: d.volume, Features: d.volume, History: d.recorder.history, Redial: d.config.Dialer.RetryNow,
		Log: d.log, LogPath: d.state.logPath(), KeyFile: d.config.KeyFile,
		Result: func() error {
			<-d.closed
			return d.result
		},
	})
	if err != nil {
		return false, err
	}
	server, err := fs.Mount(d.volume, mountPoint, fs.Options{Source: mount.Source, Token: mount.Token, Options: d.config.MountOptions, Log: d.log})
	if err != nil {
		return false, err
	}

	if cause := server.SyncfsError(); cause != nil {
		d.log.Warn(d.volume.lacksSyncfs(cause))
	}
	if since := d.state.takeAbandoned(d.volume.ID()); !since.IsZero() {
		d.recorder.history.Notify(report.EventUncleanStop, "", fmt.Sprintf(
			"the mount of %s ended with no unmount: in a crash, a kill or a power cut. What fsync acknowledged is safe", since.Format(time.DateTime)))
	}
	if d.config.OnEvent != "" {
		d.recorder.runHook(admin.Hook{
			Command: d.config.OnEvent, Dir: d.config.HookDir, Log: d.log,
			Volume: status.Volume, Name: status.Name, MountPoint: mountPoint,
		})
	}
	d.recorder.history.Notify(report.EventMounted, "", fmt.Sprintf("mounted at %s by msrfs %s (pid %d)", mountPoint, d.config.Version, os.Getpid()))
	d.config.Ready(d.volume.withCautions(status))
	d.parent.ready(d.state)
	defer d.parent.stopping()
	return true, d.awaitEnd(ctx, server)
}

func (d *daemon) awaitEnd(ctx context.Context, server *fs.Server) error {
	ended := make(chan error, 1)
	go func() { ended <- server.Wait() }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		d.log.Info("stopping", "cause", context.Cause(ctx))
		return errors.Join(server.Stop(), <-ended)
	}
}

// close makes the last commit, and tells everyone how it went.
func (d *daemon) close(served bool, cause error) {
	if d.control != nil {
		d.control.Drain()
	}
	// The next daemon starts the moment the disks are free, and must find the
	// state directory free too.
	d.state.unlock()
	if err := d.volume.Close(); err != nil {
		cause = errors.Join(cause, fmt.Errorf("the last changes may be lost: %w; what fsync acknowledged is safe. Check the disks with msrfs status", err))
	}
	if served {
		message := "unmounted cleanly"
		if cause != nil {
			message = "unmounted, but " + cause.Error()
			d.recorder.history.Notify(report.EventUncleanStop, "", "the mount did not end cleanly: "+cause.Error())
		}
		d.recorder.history.Notify(report.EventUnmounted, "", message)
	}
	d.marker.remove()
	d.recorder.close()
	d.result = cause
	close(d.closed)
	if d.control != nil {
		d.control.Close(replyGrace)
	}
}
