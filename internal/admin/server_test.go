package admin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// echoVolume fails each command with a description of it, and never ends a wait.
type echoVolume struct {
	waitEnded chan struct{}
}

func (echoVolume) Status() report.Status         { return report.Status{Name: "tank"} }
func (echoVolume) Replace(from, to string) error { return fmt.Errorf("replace %q %q", from, to) }
func (echoVolume) Offline(d string) error        { return errors.New("offline " + d) }
func (echoVolume) Online(d string) error         { return errors.New("online " + d) }
func (echoVolume) Discard(d string) error        { return errors.New("discard " + d) }
func (echoVolume) ClearErrors(d string) error    { return errors.New("clear " + d) }
func (echoVolume) Activity() report.Activity     { return report.Activity{} }
func (echoVolume) Remove(d string) error         { return errors.New("remove " + d) }
func (echoVolume) Add(p []string, s bool) error  { return fmt.Errorf("add %v %v", p, s) }
func (echoVolume) StartScrub(rate int64) error   { return fmt.Errorf("scrub %d", rate) }
func (echoVolume) Sync() error                   { return errors.New("sync") }
func (echoVolume) PauseScrub() error             { return errors.New("pause") }
func (echoVolume) CancelScrub() error            { return errors.New("cancel") }

func (echoVolume) Reshape(k, m, d int, family codec.Family) error {
	return fmt.Errorf("reshape %d %d %d %s", k, m, d, family)
}

func (echoVolume) Warnings(string, []string) []string { return nil }

func (v echoVolume) Wait(ctx context.Context) error {
	<-ctx.Done()
	close(v.waitEnded)
	return ctx.Err()
}

func listen(t *testing.T) (*Server, Mount, echoVolume) {
	t.Helper()
	v := echoVolume{waitEnded: make(chan struct{})}
	mount := NewMount("tank", disk.VolumeID{1})
	mount.Point, mount.Owner = "/mnt", uint32(os.Geteuid())
	server, err := Listen(mount, Service{
		Volume: v, History: NewHistory(), Log: slog.New(slog.DiscardHandler), LogPath: "/log", Redial: func() {},
		Result: func() error { return errors.New("the last commit failed") },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close(time.Minute) })
	return server, mount, v
}

func TestEachVerbReachesTheVolumeWithItsArguments(t *testing.T) {
	_, mount, _ := listen(t)
	for want, request := range map[string]Request{
		`replace "/a" ""`:    {Verb: VerbReplace, Disk: "/a"},
		`replace "/a" "/b"`:  {Verb: VerbReplace, Disk: "/a", NewDisks: []string{"/b"}},
		"offline /a":         {Verb: VerbOffline, Disk: "/a"},
		"online /a":          {Verb: VerbOnline, Disk: "/a"},
		"discard /a":         {Verb: VerbDiscard, Disk: "/a"},
		"clear /a":           {Verb: VerbClear, Disk: "/a"},
		"remove /a":          {Verb: VerbRemove, Disk: "/a"},
		"add [/a /b] true":   {Verb: VerbAdd, NewDisks: []string{"/a", "/b"}, Spare: true},
		"reshape 4 2 5 clay": {Verb: VerbReshape, Data: 4, Parity: 2, Helpers: 5, Family: "clay"},
		"scrub 7":            {Verb: VerbScrubStart, BytesPerSecond: 7},
		"sync":               {Verb: VerbSync},
		"pause":              {Verb: VerbScrubPause},
		"cancel":             {Verb: VerbScrubCancel},
		`request "future"`:   {Verb: "future"},
	} {
		if _, err := mount.Call(t.Context(), request, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %s", request, err, want)
		}
	}
}

func TestStatusNamesTheDaemonAndItsLog(t *testing.T) {
	_, mount, _ := listen(t)
	view, err := mount.Status(t.Context())
	if err != nil || view.Name != "tank" || view.PID != os.Getpid() || view.LogPath != "/log" || view.MountPoint != "/mnt" {
		t.Fatalf("got %#v, %v", view, err)
	}
}

func TestUnmountReportsAFailedLastCommit(t *testing.T) {
	server, mount, _ := listen(t)
	if err := mount.Unmount(t.Context(), func() error { server.Drain(); return nil }); err == nil || err.Error() != "the last commit failed" {
		t.Fatalf("got %v", err)
	}
}

func TestAWaitEndsWhenItsClientLeaves(t *testing.T) {
	_, mount, v := listen(t)
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	_, err := mount.Call(ctx, Request{Verb: VerbWait}, func(Reply) error { leave(); return nil })
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	<-v.waitEnded
}

func TestAWaitCutShortByAnUnmountIsNoSuccess(t *testing.T) {
	server, mount, _ := listen(t)
	_, err := mount.Call(t.Context(), Request{Verb: VerbWait}, func(Reply) error { server.Drain(); return nil })
	if err == nil || err.Error() != errUnmounted.Error() {
		t.Fatalf("got %v", err)
	}
}

func TestFollowingEventsEndsWithTheLastOne(t *testing.T) {
	server, mount, _ := listen(t)
	history := server.service.History
	history.Notify(report.EventMounted, "", "first")
	var got []string
	_, err := mount.Call(t.Context(), Request{Verb: VerbEvents, Follow: true}, func(reply Reply) error {
		for _, event := range reply.Events {
			got = append(got, event.Message)
		}
		history.Notify(report.EventUnmounted, "", "last")
		history.Close()
		return nil
	})
	if err != nil || strings.Join(got, " ") != "first last" {
		t.Fatalf("got %q, %v", got, err)
	}
}

func TestClientsPastTheBoundAreToldWhy(t *testing.T) {
	server, mount, _ := listen(t)
	for range maxClients {
		server.slots <- struct{}{}
	}
	if _, err := mount.Status(t.Context()); err == nil || !strings.Contains(err.Error(), "clients") {
		t.Fatalf("got %v", err)
	}
}

func TestAClosedSocketMeansNoDaemon(t *testing.T) {
	mount := NewMount("never listened", disk.VolumeID{2})
	if _, err := mount.Status(t.Context()); !errors.Is(err, ErrNoDaemon) {
		t.Fatalf("got %v", err)
	}
}

func TestAClientRefusesASocketThatAStrangerHolds(t *testing.T) {
	const stranger, owner = 65534, 54321
	mount := NewMount("taken", disk.VolumeID{3})
	mount.Owner = owner
	var listener net.Listener
	listened := make(chan error)
	go func() {
		// The raw call changes only this thread, which runs no other goroutine. It
		// fails unless the test runs as root, but any other user is a stranger already.
		runtime.LockOSThread()
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, stranger, stranger, stranger)
		var err error
		listener, err = net.Listen("unix", mount.socketName())
		listened <- err
	}()
	if err := <-listened; err != nil {
		t.Fatal(err)
	}
	defer listener.Close() //nolint:errcheck // it accepts nothing
	if _, err := mount.Status(t.Context()); !errors.Is(err, ErrNoDaemon) || !strings.Contains(err.Error(), "does not own") {
		t.Fatalf("got %v", err)
	}
}

func TestOnlyTheOwnerAndRootAreTrusted(t *testing.T) {
	if !trusted(0, 1000) || !trusted(1000, 1000) || trusted(1001, 1000) || trusted(1000, 0) {
		t.Fatal("the rule is wrong")
	}
}

func TestANameCannotBecomeAMountOption(t *testing.T) {
	source := NewMount("-a,suid @b\n"+strings.Repeat("x", 300), disk.VolumeID{0xab}).Source
	name, token, _ := strings.Cut(source, "@")
	if !strings.HasPrefix(name, "a_suid_b_x") || len(name) != maxSourceName || token != "ab000000" {
		t.Fatalf("the source is %q", source)
	}
}
