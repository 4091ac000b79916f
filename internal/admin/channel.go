package admin

import (
	"errors"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// A stream travels over a socket of its own, one end of which the client hands to the daemon. So
// two daemons can be joined with no copy between them, and a daemon never reads or writes a file
// of the client's, which might lie in its own mount.

// channelBytes is the buffer asked for at each end. The kernel may grant less.
const channelBytes = 4 << 20

func (v Verb) hasChannel() bool { return v == VerbSend || v == VerbReceive || v == VerbReplicate }

// NewChannel returns the two ends of a socket.
func NewChannel() (a, b *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	for _, fd := range fds {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, channelBytes) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, channelBytes) // it only saves time
		}
	}
	return os.NewFile(uintptr(fds[0]), "stream"), os.NewFile(uintptr(fds[1]), "stream"), nil
}

// handOver follows a request. It closes the client's copy, so that the other end sees the daemon's close.
func handOver(conn *net.UnixConn, channel *os.File) error {
	_, _, err := conn.WriteMsgUnix([]byte{0}, unix.UnixRights(int(channel.Fd())), nil)
	return errors.Join(err, channel.Close())
}

func takeOver(conn *net.UnixConn) (net.Conn, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return nil, err
	}
	var fds []int
	if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) == 1 {
		fds, _ = unix.ParseUnixRights(&messages[0])
	}
	if len(fds) == 0 {
		return nil, errors.New("the request came without its stream")
	}
	for _, extra := range fds[1:] {
		_ = unix.Close(extra)
	}
	file := os.NewFile(uintptr(fds[0]), "stream")
	defer file.Close() //nolint:errcheck // the connection has a copy
	return net.FileConn(file)
}
