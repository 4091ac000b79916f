package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	maxClients = 64
	// clientTimeout bounds how long a client may take over one message.
	clientTimeout    = 30 * time.Second
	progressInterval = 500 * time.Millisecond
	acceptRetry      = 100 * time.Millisecond
)

var errUnmounted = errors.New("the volume is being unmounted; unfinished work resumes at the next mount")

// Volume is what the control socket steers.
type Volume interface {
	Status() report.Status
	Sync() error
	Wait(ctx context.Context) error
	Replace(oldDisk, newDisk string) error
	Warnings(oldDisk string, newDisks []string) []string
	Offline(disk string) error
	Online(disk string) error
	Discard(disk string) error
	ClearErrors(disk string) error
	Activity() report.Activity
	Add(paths []string, spare bool) error
	Remove(disk string) error
	Reshape(data, parity, helpers int, family codec.Family) error
	Room() capacity.Room
	Flush() error
	StartScrub(bytesPerSecond int64) error
	PauseScrub() error
	CancelScrub() error
}

// Service is what stands behind the socket.
type Service struct {
	Volume   Volume
	Features Features
	History  *History
	// Redial is called before each command and wait, so that a host that has
	// just come back is not left to its backoff.
	Redial func()
	// Result waits until the volume is closed, and says how its last commit went.
	Result  func() error
	Log     *slog.Logger
	LogPath string
	KeyFile string
}

// Server answers the control socket of one mount.
type Server struct {
	service   Service
	owner     uint32
	listener  *net.UnixListener
	slots     chan struct{}
	onlookers onlookers
	handlers  sync.WaitGroup
	draining  context.Context
	drain     context.CancelFunc
}

// Listen serves the socket of a mount, which need not exist yet. It obeys only the user
// of this process and root.
func Listen(mount Mount, service Service) (*Server, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: mount.socketName()})
	if err != nil {
		return nil, fmt.Errorf("opening the control socket: %w", err)
	}
	s := &Server{service: service, owner: uint32(os.Geteuid()), listener: listener, slots: make(chan struct{}, maxClients)}
	s.onlookers.slots = make(chan struct{}, maxOnlookers)
	s.draining, s.drain = context.WithCancel(context.Background())
	s.handlers.Go(s.accept)
	return s, nil
}

// Drain ends every wait and refuses new commands, so that the volume can close.
func (s *Server) Drain() { s.drain() }

// Close stops listening, and gives the last replies up to grace to go out.
func (s *Server) Close(grace time.Duration) {
	s.drain()
	_ = s.listener.Close()
	finished := make(chan struct{})
	go func() {
		s.handlers.Wait()
		close(finished)
	}()
	select {
	case <-finished:
	case <-time.After(grace):
	}
}

func (s *Server) accept() {
	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(acceptRetry) // out of descriptors, which passes
			continue
		}
		switch peer, err := peerOf(conn); {
		case err != nil:
			refuse(conn, err)
		case trusted(peer.Uid, s.owner):
			s.handle(conn, s.slots, func() { s.serve(conn) })
		default:
			s.serveOnlooker(conn)
		}
	}
}

// handle starts to serve a client, if one of the slots is free.
func (s *Server) handle(conn *net.UnixConn, slots chan struct{}, serve func()) {
	select {
	case slots <- struct{}{}:
		s.handlers.Go(func() {
			serve()
			<-slots
			_ = conn.Close()
		})
	default:
		refuse(conn, fmt.Errorf("the daemon already has %d clients; end some msrfs commands and try again", cap(slots)))
	}
}

func refuse(conn *net.UnixConn, cause error) {
	_ = send(conn, Reply{Error: cause.Error()})
	_ = conn.Close()
}

func send(conn *net.UnixConn, reply Reply) error {
	if err := conn.SetWriteDeadline(time.Now().Add(clientTimeout)); err != nil {
		return err
	}
	return writeMessage(conn, reply, maxReplyBytes)
}

func (s *Server) serve(conn *net.UnixConn) {
	_ = conn.SetReadDeadline(time.Now().Add(clientTimeout))
	request, err := readMessage[Request](conn, maxRequestBytes)
	var channel net.Conn
	if err == nil && request.Verb.hasChannel() {
		if channel, err = takeOver(conn); err == nil {
			defer channel.Close() //nolint:errcheck // the reply says how it went
		}
	}
	var last Reply
	if err == nil {
		_ = conn.SetReadDeadline(time.Time{})
		ctx, hungUp := context.WithCancel(context.Background())
		defer hungUp()
		go func() {
			_, _ = io.CopyN(io.Discard, conn, 1)
			hungUp()
		}()
		last, err = s.answer(ctx, conn, channel, request)
	}
	if err != nil {
		last = Reply{Error: err.Error(), Answer: last.Answer}
	}
	_ = send(conn, last) // a client that has left needs no answer
}

func (s *Server) answer(ctx context.Context, conn *net.UnixConn, channel net.Conn, r Request) (Reply, error) {
	if s.draining.Err() == nil {
		if a, known, err := s.answerFeature(ctx, conn, channel, r); known {
			return Reply{Answer: a}, err
		}
	}
	var err error
	switch {
	case r.Verb == VerbAwaitEnd:
		return Reply{}, s.awaitEnd(ctx, conn)
	case r.Verb == VerbEvents:
		return Reply{}, s.events(ctx, conn, r.Follow)
	case s.draining.Err() != nil:
		err = errUnmounted
	case r.Verb == VerbActivity:
		return Reply{Activity: s.service.Volume.Activity()}, nil
	case r.Verb == VerbRoom, r.Verb == VerbFlush:
		return answerRoom(s.service.Volume, r.Verb)
	case r.Verb == VerbWait:
		s.service.Redial()
		err = s.wait(ctx, conn)
	case r.Verb != VerbStatus:
		s.service.Redial()
		if r.Verb == VerbReplace || r.Verb == VerbAdd {
			_ = send(conn, Reply{More: true, Warnings: s.service.Volume.Warnings(r.Disk, r.NewDisks)}) // the command stands even if its client has left
		}
		err = command(s.service.Volume, r)
		s.service.Log.Info("command", "verb", r.Verb, "disk", r.Disk, "new", r.NewDisks, "error", err)
	}
	if err != nil {
		return Reply{}, err
	}
	return Reply{Status: s.status(), LogPath: s.service.LogPath, KeyFile: s.service.KeyFile}, nil
}

func (s *Server) status() report.Status {
	status := s.service.Volume.Status()
	status.PID = os.Getpid()
	return status
}

func command(v Volume, r Request) error {
	switch r.Verb {
	case VerbSync:
		return v.Sync()
	case VerbReplace:
		if len(r.NewDisks) == 0 {
			return v.Replace(r.Disk, "")
		}
		return v.Replace(r.Disk, r.NewDisks[0])
	case VerbOffline:
		return v.Offline(r.Disk)
	case VerbOnline:
		return v.Online(r.Disk)
	case VerbDiscard:
		return v.Discard(r.Disk)
	case VerbClear:
		return v.ClearErrors(r.Disk)
	case VerbAdd:
		return v.Add(r.NewDisks, r.Spare)
	case VerbRemove:
		return v.Remove(r.Disk)
	case VerbReshape:
		return v.Reshape(r.Data, r.Parity, r.Helpers, codec.Family(r.Family))
	case VerbScrubStart:
		return v.StartScrub(r.BytesPerSecond)
	case VerbScrubPause:
		return v.PauseScrub()
	case VerbScrubCancel:
		return v.CancelScrub()
	default:
		return fmt.Errorf("the running daemon does not know the request %q; mount the volume again with this version of msrfs", r.Verb)
	}
}

// wait sends the status at intervals until no work is left that can be done.
func (s *Server) wait(ctx context.Context, conn *net.UnixConn) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.draining, cancel)()
	finished := make(chan error, 1)
	go func() { finished <- s.service.Volume.Wait(ctx) }()
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	for {
		select {
		case err := <-finished:
			if s.draining.Err() != nil {
				return errUnmounted
			}
			return err
		case <-ticker.C:
			if s.draining.Err() != nil {
				return errUnmounted
			}
			if err := send(conn, Reply{More: true, Status: s.status()}); err != nil {
				return err
			}
		}
	}
}

// awaitEnd replies three times: at once, when the mount has ended, and when the
// volume is closed.
func (s *Server) awaitEnd(ctx context.Context, conn *net.UnixConn) error {
	if err := send(conn, Reply{More: true}); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-s.draining.Done():
	}
	if err := send(conn, Reply{More: true}); err != nil {
		return err
	}
	return s.service.Result()
}

func (s *Server) events(ctx context.Context, conn *net.UnixConn, follow bool) error {
	events, next := s.service.History.all()
	for {
		if err := send(conn, Reply{More: true, Events: events}); err != nil || !follow {
			return err
		}
		if events, next = s.service.History.await(ctx, next); len(events) == 0 {
			return nil
		}
	}
}
