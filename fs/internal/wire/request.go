package wire

import (
	"bytes"

	"bazil.org/fuse"
)

const (
	opReaddirplus   = 44
	opRename2       = 45
	opLseek         = 46
	opCopyFileRange = 47
	opSyncfs        = 50
	opTmpfile       = 51
)

// Bits of a WRITE's and a SETATTR's flags that bazil passes on but does not name.
const (
	WriteKillSuidgid   fuse.WriteFlags   = 1 << 2
	SetattrCtime       fuse.SetattrValid = 1 << 10
	SetattrKillSuidgid fuse.SetattrValid = 1 << 11
)

// Write is a WRITE, whose Data lies in a borrowed buffer until Release.
type Write struct {
	*fuse.WriteRequest
	lent bool
}

// Compact prepares a write for a wait, and returns the memory that it then
// holds. A small one is copied so as not to tie up a buffer of the largest size.
func (w *Write) Compact() (heldBytes int64) {
	if len(w.Data) > MaxTransferBytes/8 {
		return MaxTransferBytes
	}
	data := bytes.Clone(w.Data)
	w.Release()
	w.Data = data
	return int64(len(data))
}

// Release gives up Data.
func (w *Write) Release() {
	if w.lent {
		recycle(&w.Header)
	}
	w.lent, w.Data = false, nil
}

// ReadDirPlus asks for entries together with their attributes.
type ReadDirPlus struct {
	fuse.Header
	Cookie int64
	Size   uint32
}

// Rename2 is a rename with the flags of renameat2(2).
type Rename2 struct {
	fuse.RenameRequest
	Flags uint32
}

// Lseek asks for the next hole or the next data.
type Lseek struct {
	fuse.Header
	Offset int64
	Whence uint32
}

// CopyFileRange copies from the header's node to Target.
type CopyFileRange struct {
	fuse.Header
	Offset       int64
	Target       fuse.NodeID
	TargetOffset int64
	Length       uint64
}

// Tmpfile creates and opens a file with no name.
type Tmpfile struct {
	fuse.Header
	Flags       fuse.OpenFlags
	Mode, Umask uint32
}

// Syncfs stands for sync(2) or syncfs(2), after the kernel has sent its dirty pages.
type Syncfs struct{ fuse.Header }

// Malformed is a request that is too short for its operation.
type Malformed struct{ fuse.Header }

// decode returns r itself for an operation that is unknown here too. The
// result shares no memory with body.
func decode(r *fuse.UnrecognizedRequest, body []byte) fuse.Request {
	in := fields{rest: body}
	var request fuse.Request
	switch r.Opcode {
	case opReaddirplus:
		in.uint64() // handle
		request = &ReadDirPlus{Header: r.Header, Cookie: int64(in.uint64()), Size: in.uint32()}
	case opRename2:
		rename := &Rename2{}
		rename.Header, rename.NewDir, rename.Flags = r.Header, fuse.NodeID(in.uint64()), in.uint32()
		in.uint32() // padding
		rename.OldName, rename.NewName = in.name(), in.name()
		request = rename
	case opLseek:
		in.uint64() // handle
		request = &Lseek{Header: r.Header, Offset: int64(in.uint64()), Whence: in.uint32()}
	case opCopyFileRange:
		in.uint64() // source handle
		offset, target := int64(in.uint64()), fuse.NodeID(in.uint64())
		in.uint64() // target handle
		request = &CopyFileRange{Header: r.Header, Offset: offset, Target: target, TargetOffset: int64(in.uint64()), Length: in.uint64()}
	case opSyncfs:
		request = &Syncfs{Header: r.Header}
	case opTmpfile:
		request = &Tmpfile{Header: r.Header, Flags: fuse.OpenFlags(in.uint32()), Mode: in.uint32(), Umask: in.uint32()}
	default:
		return r
	}
	if in.short {
		return &Malformed{Header: r.Header}
	}
	return request
}

// fields reads a message from the front. Past the end it gives zeros and sets short.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) take(n int) []byte {
	if len(f.rest) < n {
		f.rest, f.short = nil, true
		return make([]byte, n)
	}
	b := f.rest[:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) uint32() uint32 { return native.Uint32(f.take(4)) }
func (f *fields) uint64() uint64 { return native.Uint64(f.take(8)) }

func (f *fields) name() string {
	name, rest, found := bytes.Cut(f.rest, []byte{0})
	f.rest, f.short = rest, f.short || !found
	return string(name)
}
