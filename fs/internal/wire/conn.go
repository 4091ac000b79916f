// Package wire speaks the FUSE protocol on an open device. bazil.org/fuse reads
// and decodes the requests that it knows. This package decodes the newer ones,
// and encodes every reply, because bazil's replies lose the sticky bit and
// distant times, and copy file data once more than needed.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"
)

const (
	// MaxTransferBytes is the most data that one READ or WRITE carries.
	MaxTransferBytes = 1 << 20

	inHeaderBytes  = 40
	outHeaderBytes = 16

	notifyInvalidateInode = 2
	notifyInvalidateEntry = 3
)

var native = binary.NativeEndian

// ErrEmpty means that no request is waiting.
var ErrEmpty = errors.New("no request is waiting")

// Conn is a connection to the kernel. It is safe for concurrent use.
type Conn struct {
	bazil *fuse.Conn
	fd    int
	// mu keeps a late reply from going to a descriptor that has been reused.
	mu     sync.RWMutex
	closed bool
}

// NewConn takes over the blocking descriptor of a FUSE device that has just
// been mounted. Handshake comes next.
func NewConn(fd int) *Conn {
	return &Conn{bazil: newBazilConn(os.NewFile(uintptr(fd), "/dev/fuse")), fd: fd}
}

// Descriptor returns the device's descriptor, for waiting on it.
func (c *Conn) Descriptor() int { return c.fd }

// Close ends the connection. If it is still mounted, every call on the
// filesystem fails from then on.
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	return c.bazil.Close()
}

// Read returns the next request without waiting: ErrEmpty if there is none,
// and io.EOF once the filesystem is unmounted. Only a *Write holds on to a
// buffer. Answer with Reply, never with the request's own methods.
func (c *Conn) Read() (fuse.Request, error) {
	request, err := c.bazil.ReadRequest()
	if err != nil {
		return nil, readError(err)
	}
	header := request.Hdr()
	switch r := request.(type) {
	case *fuse.WriteRequest:
		return &Write{WriteRequest: r, lent: true}, nil
	case *fuse.SetxattrRequest:
		r.Xattr = bytes.Clone(r.Xattr)
	case *fuse.UnrecognizedRequest:
		request = decode(r, body(header))
	}
	recycle(header)
	return request, nil
}

func readError(err error) error {
	switch {
	// ENOENT is a request that was withdrawn while it was being read.
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT):
		return ErrEmpty
	case errors.Is(err, io.EOF), errors.Is(err, unix.ECONNABORTED):
		return io.EOF
	}
	return fmt.Errorf("read a request from the kernel: %w", err)
}

// Reply answers a request with success and the given bytes.
func (c *Conn) Reply(id fuse.RequestID, payload []byte) error {
	return c.send(uint64(id), 0, payload)
}

// Fail answers a request with an error.
func (c *Conn) Fail(id fuse.RequestID, errno syscall.Errno) error {
	return c.send(uint64(id), -int32(errno), nil)
}

// InvalidateAttr makes the kernel ask for a file's attributes when it next
// needs them. It leaves cached pages alone, and so never waits for a request.
func (c *Conn) InvalidateAttr(node fuse.NodeID) error {
	const noPages = ^uint64(0)
	return c.send(0, notifyInvalidateInode, append64(nil, uint64(node), noPages, 0))
}

// InvalidateFile is InvalidateAttr that drops the pages too, and a directory's listing. It waits
// for the requests that are reading or writing those.
func (c *Conn) InvalidateFile(node fuse.NodeID) error {
	return c.send(0, notifyInvalidateInode, append64(nil, uint64(node), 0, 0))
}

// InvalidateName makes the kernel look a name up again. It waits for the requests on the directory.
func (c *Conn) InvalidateName(dir fuse.NodeID, name string) error {
	err := c.send(0, notifyInvalidateEntry, append(append(append32(append64(nil, uint64(dir)), uint32(len(name)), 0), name...), 0))
	if errors.Is(err, unix.ENOTDIR) {
		return nil // the inode has become something else
	}
	return err
}

func (c *Conn) send(id uint64, code int32, payload []byte) error {
	var header [outHeaderBytes]byte
	append64(append32(header[:0], uint32(outHeaderBytes+len(payload)), uint32(code)), id)
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.closed {
		return nil
	}
	_, err := unix.Writev(c.fd, [][]byte{header[:], payload})
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) {
		// The request, the inode or the whole mount has gone meanwhile.
		return nil
	}
	return err
}

func append32(b []byte, values ...uint32) []byte {
	for _, v := range values {
		b = native.AppendUint32(b, v)
	}
	return b
}

func append64(b []byte, values ...uint64) []byte {
	for _, v := range values {
		b = native.AppendUint64(b, v)
	}
	return b
}
