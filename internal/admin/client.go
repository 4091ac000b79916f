package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

var (
	// ErrNoDaemon means that nothing listens on a mount's control socket.
	ErrNoDaemon = errors.New("the daemon is not listening")
	// ErrDaemonEnded means that the daemon went away before it had answered.
	ErrDaemonEnded = errors.New("the daemon ended before it answered; mount the volume again, and unfinished work resumes")
)

// Call sends a request to the mount's daemon, and returns the status in its
// last reply. Earlier replies go to progress, which may be nil.
func (m Mount) Call(ctx context.Context, request Request, progress func(Reply) error) (render.View, error) {
	reply, err := m.ask(ctx, request, progress)
	return m.viewOf(reply), err
}

// Status asks the daemon for the state of its volume. A user who may not manage that gets
// a status with no file names.
func (m Mount) Status(ctx context.Context) (render.View, error) {
	reply, err := m.ask(ctx, Request{Verb: VerbStatus}, nil)
	if reply.Redacted {
		err = nil
	}
	return m.viewOf(reply), err
}

// Activity asks the daemon what each disk has done since the mount.
func (m Mount) Activity(ctx context.Context) (report.Activity, error) {
	reply, err := m.ask(ctx, Request{Verb: VerbActivity}, nil)
	return reply.Activity, err
}

func (m Mount) viewOf(reply Reply) render.View {
	return render.View{Status: reply.Status, MountPoint: m.Point, LogPath: reply.LogPath, KeyFile: reply.KeyFile}
}

func (m Mount) ask(ctx context.Context, request Request, progress func(Reply) error) (Reply, error) {
	conn, _, err := m.dial()
	if err != nil {
		return Reply{}, err
	}
	defer conn.Close() //nolint:errcheck // the answer is in by then
	return exchange(ctx, conn, request, progress)
}

// dial connects, and checks that the listener is the mount's owner. Anyone can
// take the socket's name once the daemon has died.
func (m Mount) dial() (conn *net.UnixConn, pid int, err error) {
	conn, err = net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: m.socketName()})
	if errors.Is(err, unix.ECONNREFUSED) {
		return nil, 0, ErrNoDaemon
	}
	if err != nil {
		return nil, 0, fmt.Errorf("reaching the daemon of %s: %w", m.Point, err)
	}
	peer, err := peerOf(conn)
	if err == nil && !trusted(peer.Uid, m.Owner) {
		err = fmt.Errorf("%w: its socket is held by uid %d, who does not own the mount", ErrNoDaemon, peer.Uid)
	}
	if err != nil {
		_ = conn.Close()
		return nil, 0, err
	}
	return conn, int(peer.Pid), nil
}

func exchange(ctx context.Context, conn *net.UnixConn, request Request, progress func(Reply) error) (Reply, error) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	// A daemon that refuses a client hangs up at once, and leaves its reason to be read.
	err := writeMessage(conn, request, maxRequestBytes)
	if err == nil && request.channel != nil {
		err = handOver(conn, request.channel)
	}
	if err != nil && !hungUp(err) {
		return Reply{}, err
	}
	for {
		reply, err := readMessage[Reply](conn, maxReplyBytes)
		switch {
		case ctx.Err() != nil:
			return Reply{}, context.Cause(ctx)
		case hungUp(err):
			return Reply{}, ErrDaemonEnded
		case err != nil:
			return Reply{}, err
		case reply.Error != "":
			return reply, errors.New(reply.Error)
		case !reply.More:
			return reply, nil
		case progress != nil:
			if err := progress(reply); err != nil {
				return Reply{}, err
			}
		}
	}
}

func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, net.ErrClosed)
}
