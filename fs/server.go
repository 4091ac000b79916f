// Package fs mounts a volume. It turns the kernel's requests into calls on the
// volume's tree, and errors into errnos.
package fs

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/msrfs/msrfs/fs/internal/loop"
	"github.com/msrfs/msrfs/fs/internal/mount"
	"github.com/msrfs/msrfs/fs/internal/wire"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/tree"
)

const (
	readaheadBytes     = 1 << 20
	backgroundRequests = 32

	// Locks are left out, so that the kernel implements all three kinds itself.
	features = wire.AsyncRead | wire.AsyncDirectIO | wire.BigWrites | wire.MaxPages | wire.ParallelDirOps |
		wire.Readdirplus | wire.NoOpendir | wire.CacheSymlinks | wire.ExportSupport |
		wire.PosixACL | wire.DontMask | wire.SetxattrExt | wire.HandleKillprivV2
)

// Volume is what a mount serves.
type Volume interface {
	Tree() *tree.Tree
	// Sync makes every change so far durable.
	Sync() error
	Space() report.Space
	// Prefetch starts to fetch part of a file that is likely to be read next.
	Prefetch(ino tree.Ino, offset, length int64)
}

// Options configure a mount.
type Options struct {
	// Source is what the mount table shows in place of a device.
	Source string
	// Token, unless zero, shows in the mount table too. It is at least report.LeastToken.
	Token uint32
	// Options are the words of mount's -o.
	Options []string
	// Log gets the causes of I/O errors. It may be nil.
	Log *slog.Logger
}

// ParseOptions checks the words of mount's -o, and reports whether they ask
// for a read-only mount.
func ParseOptions(words []string) (readOnly bool, err error) {
	o, err := mount.ParseOptions(words)
	return o.ReadOnly(), err
}

// Server is a mounted volume.
type Server struct {
	point *mount.Point
	loop  *loop.Loop
	cache *pageCache
	// noSyncfs says why -o syncfs is without effect.
	noSyncfs error
	done     chan struct{}
	err      error // set before done is closed
}

// Mount serves v on mountPoint, and returns once the filesystem is usable. The
// calling process must not use the mount itself.
func Mount(v Volume, mountPoint string, o Options) (*Server, error) {
	options, err := mount.ParseOptions(o.Options)
	if err != nil {
		return nil, err
	}
	options.Token = o.Token
	point, device, err := mount.Attach(cmp.Or(o.Source, "msrfs"), mountPoint, options)
	if err != nil {
		return nil, err
	}
	conn := wire.NewConn(device)
	s, err := serve(v, point, conn, options, cmp.Or(o.Log, slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, errors.Join(err, conn.Close(), point.Detach())
	}
	return s, nil
}

func serve(v Volume, point *mount.Point, conn *wire.Conn, options mount.Options, log *slog.Logger) (*Server, error) {
	terms := wire.Terms{Features: features, ReadaheadBytes: readaheadBytes, Background: backgroundRequests}
	if options.Writeback {
		terms.Features |= wire.WritebackCache
	}
	granted, err := conn.Handshake(terms)
	if err != nil {
		return nil, err
	}
	if os.Geteuid() == 0 {
		if err := point.RaiseReadahead(readaheadBytes); err != nil {
			log.Info("readahead stays at the kernel's default", "cause", err)
		}
	}
	router := newRouter(v, point, newReplier(conn, log), granted)
	s := &Server{point: point, cache: router.files.cache, done: make(chan struct{})}
	if s.loop, err = loop.New(conn, router.route); err != nil {
		return nil, err
	}
	v.Tree().UseCache(dropper{s.cache})
	go s.cache.flushRegularly(s.done)
	go func() {
		defer close(s.done)
		s.err = errors.Join(s.loop.Run(), conn.Close())
		v.Tree().UseCache(nil)
		router.latch.close()
		// The kernel sends no FORGET for what it held when the mount ended.
		if err := v.Tree().ForgetAll(); err != nil {
			log.Warn("deleted files keep their space until the next mount", "cause", err)
		}
	}()
	if options.Syncfs && !options.ReadOnly() {
		s.noSyncfs = s.checkSyncfs()
	}
	return s, nil
}

// checkSyncfs tries it out, since no feature in the handshake tells.
func (s *Server) checkSyncfs() error {
	if s.point.NotBlock != nil {
		return s.point.NotBlock
	}
	if err := s.cache.flush(0); err != nil {
		return fmt.Errorf("it could not be tried out: %w", err)
	}
	if !s.cache.syncfsArrives.Load() {
		return errors.New("this kernel does not pass them on; Linux 6.18 and later do")
	}
	return nil
}

// SyncfsError says why sync(2) and syncfs(2) do not reach the volume, although
// the option syncfs was given.
func (s *Server) SyncfsError() error { return s.noSyncfs }

// Wait returns once the filesystem is unmounted and every request has been
// answered. The volume can then be closed.
func (s *Server) Wait() error {
	<-s.done
	return s.err
}

// Stop ends the mount even if it is in use. What programs have written reaches
// the volume first, and their later calls fail.
func (s *Server) Stop() error {
	defer s.loop.Stop()
	return errors.Join(s.cache.drain(), s.point.Detach())
}

// Unmount detaches the volume on mountPoint, whichever process serves it and
// even if that has died. If it is in use the error wraps EBUSY, unless lazy,
// which hides the mount now and ends it with its last user.
func Unmount(mountPoint string, lazy bool) error {
	// The attempts outlast a user that is on its way out, such as a process that
	// has just been killed, or the daemon's own flush.
	const attempts, pause = 20, 25 * time.Millisecond
	err := mount.Detach(mountPoint, lazy)
	for i := 1; i < attempts && errors.Is(err, syscall.EBUSY); i++ {
		time.Sleep(pause)
		err = mount.Detach(mountPoint, lazy)
	}
	return err
}
