package wire

import (
	"bytes"
	"errors"
	"io"
	"math"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"

	"github.com/msrfs/msrfs/metadata"
)

const (
	opWrite = 16
	opInit  = 26

	testID   = 7
	testNode = 9
)

// kernel is the far end of a socket that stands in for the device.
type kernel struct {
	t    *testing.T
	fd   int
	conn *Conn
}

func dial(t *testing.T) *kernel {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	k := &kernel{t: t, fd: pair[0], conn: NewConn(pair[1])}
	t.Cleanup(func() { _, _ = unix.Close(k.fd), k.conn.Close() })
	return k
}

func connect(t *testing.T) *kernel {
	k := dial(t)
	k.send(opInit, append32(nil, 7, 45, 0, math.MaxUint32))
	if _, err := k.conn.Handshake(Terms{Features: SetxattrExt}); err != nil {
		t.Fatal(err)
	}
	k.receive()
	return k
}

func (k *kernel) send(opcode uint32, body []byte) {
	header := append32(append64(append32(nil, uint32(inHeaderBytes+len(body)), opcode), testID, testNode), 0, 0, 0, 0)
	if _, err := unix.Write(k.fd, append(header, body...)); err != nil {
		k.t.Fatal(err)
	}
}

func (k *kernel) read() fuse.Request {
	request, err := k.conn.Read()
	if err != nil {
		k.t.Fatal(err)
	}
	return request
}

func (k *kernel) receive() (code int32, payload []byte) {
	b := make([]byte, 4096)
	n, err := unix.Read(k.fd, b)
	if err != nil || n != int(native.Uint32(b)) || native.Uint64(b[8:]) != testID {
		k.t.Fatalf("the reply is %x, %v", b[:max(n, 0)], err)
	}
	return int32(native.Uint32(b[4:])), b[outHeaderBytes:n]
}

func TestHandshakeTakesOnlyWhatBothSidesHave(t *testing.T) {
	k := dial(t)
	k.send(opInit, append32(nil, 7, 31, 0, uint32(PosixACL|WritebackCache)))
	granted, err := k.conn.Handshake(Terms{Features: PosixACL | SetxattrExt, Background: 8})
	if err != nil || granted != PosixACL {
		t.Fatalf("granted %#x, %v", granted, err)
	}
	_, out := k.receive()
	if len(out) != initOutBytes || native.Uint32(out[4:]) != 31 || Features(native.Uint32(out[12:])) != PosixACL || native.Uint32(out[20:]) != MaxTransferBytes {
		t.Fatalf("the answer to INIT is %x", out)
	}
}

func TestHandshakeRefusesAnOldKernel(t *testing.T) {
	k := dial(t)
	k.send(opInit, append32(nil, 7, 22, 0, 0))
	if _, err := k.conn.Handshake(Terms{}); err == nil || !strings.Contains(err.Error(), "7.22") {
		t.Fatalf("got %v", err)
	}
	if code, _ := k.receive(); code != -int32(syscall.EPROTO) {
		t.Fatalf("the kernel got code %d", code)
	}
}

func TestReadTellsAnIdleDeviceFromOneThatHasEnded(t *testing.T) {
	k := connect(t)
	if _, err := k.conn.Read(); !errors.Is(err, ErrEmpty) {
		t.Fatalf("idle: %v", err)
	}
	if err := unix.Shutdown(k.fd, unix.SHUT_WR); err != nil {
		t.Fatal(err)
	}
	if _, err := k.conn.Read(); !errors.Is(err, io.EOF) {
		t.Fatalf("ended: %v", err)
	}
}

var newerRequests = []struct {
	opcode uint32
	body   []byte
	want   fuse.Request
}{
	{opReaddirplus, append32(append64(nil, 1, 2), 3), &ReadDirPlus{Cookie: 2, Size: 3}},
	{opRename2, append(append32(append64(nil, 1), 2, 0), "old\x00new\x00"...), &Rename2{fuse.RenameRequest{NewDir: 1, OldName: "old", NewName: "new"}, 2}},
	{opLseek, append32(append64(nil, 1, 2), 3), &Lseek{Offset: 2, Whence: 3}},
	{opCopyFileRange, append64(nil, 1, 2, 3, 4, 5, 6), &CopyFileRange{Offset: 2, Target: 3, TargetOffset: 5, Length: 6}},
	{opTmpfile, append32(nil, 1, 2, 3), &Tmpfile{Flags: 1, Mode: 2, Umask: 3}},
}

func TestRequestsThatBazilLacksAreDecoded(t *testing.T) {
	k := connect(t)
	for _, c := range newerRequests {
		k.send(c.opcode, c.body)
		got := k.read()
		if h := got.Hdr(); h.ID != testID || h.Node != testNode {
			t.Errorf("operation %d has the header %v", c.opcode, h)
		}
		if *got.Hdr() = (fuse.Header{}); !reflect.DeepEqual(got, c.want) {
			t.Errorf("got %#v, want %#v", got, c.want)
		}
		k.send(c.opcode, c.body[:len(c.body)-1])
		if _, ok := k.read().(*Malformed); !ok {
			t.Errorf("operation %d was accepted one byte short", c.opcode)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range newerRequests {
		f.Add(c.opcode, c.body)
	}
	f.Fuzz(func(t *testing.T, opcode uint32, body []byte) {
		unknown := &fuse.UnrecognizedRequest{Header: fuse.Header{ID: testID}, Opcode: opcode}
		scratch := bytes.Clone(body)
		got := decode(unknown, scratch)
		clear(scratch)
		if got.Hdr().ID != testID || !reflect.DeepEqual(got, decode(unknown, body)) {
			t.Fatalf("%#v lost its id or shares memory with the buffer", got)
		}
	})
}

func TestACompactedWriteOutlivesItsBuffer(t *testing.T) {
	k := connect(t)
	k.send(opWrite, append(make([]byte, 40), "first"...))
	w := k.read().(*Write)
	buffer := w.Data
	held := w.Compact()
	clear(buffer)
	if held != 5 || string(w.Data) != "first" {
		t.Fatalf("it holds %d bytes: %q", held, w.Data)
	}
}

func TestRepliesHaveTheKernelsSizes(t *testing.T) {
	attr := &metadata.Attr{}
	for name, c := range map[string]struct{ got, want int }{
		"entry":      {len(AppendEntry(nil, attr, 1)), EntryBytes},
		"attr":       {len(AppendAttr(nil, attr)), 104},
		"open":       {len(AppendOpen(nil, 0, 0)), OpenBytes},
		"statfs":     {len(AppendStatfs(nil, Statfs{})), 80},
		"dirent":     {len(AppendDirent(nil, "12345678", 1, 0, 0)), DirentBytes(8)},
		"odd dirent": {len(AppendDirent(nil, "123456789", 1, 0, 0)), 40},
	} {
		if c.got != c.want {
			t.Errorf("%s takes %d bytes, want %d", name, c.got, c.want)
		}
	}
}
