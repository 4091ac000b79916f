package stream

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/tree"
)

var (
	// ErrCut means that the stream ended before a snapshot did.
	ErrCut = errors.New("the stream was cut short")
	// ErrDamaged means that its bytes are not those that were sent.
	ErrDamaged = errors.New("the stream is damaged")
	// ErrForeign means that it is not a stream that this release can read.
	ErrForeign = errors.New("the input is not a stream from msrfs send")
)

// Reader reads a stream. It gives out nothing of a frame before that has passed its checksum,
// and never holds more than one.
type Reader struct {
	from    io.Reader
	sum     uint64
	highest tree.Ino
	frame   []byte
	// Bytes counts what has been read.
	Bytes int64
}

// NewReader returns a Reader that has read nothing yet.
func NewReader(from io.Reader) *Reader { return &Reader{from: from} }

// Begin reads the start of the next snapshot. It returns io.EOF if there is none.
func (r *Reader) Begin() (Header, error) {
	opening := make([]byte, len(magic)+4)
	n, err := io.ReadFull(r.from, opening)
	switch r.Bytes += int64(n); {
	case n == 0:
		return Header{}, err
	case !strings.HasPrefix(magic, string(opening[:min(n, len(magic))])):
		return Header{}, ErrForeign
	case err != nil:
		return Header{}, r.cut(err)
	case le.Uint32(opening[len(magic):]) != version:
		return Header{}, fmt.Errorf("%w of version %d: it has version %d; use a newer msrfs", ErrForeign, version, le.Uint32(opening[len(magic):]))
	}
	r.sum = chain(0, opening)
	kind, payload, err := r.next()
	if err != nil {
		return Header{}, err
	}
	h, malformed := decodeHeader(payload)
	if r.highest = h.Highest; kind != frameHeader || malformed != nil {
		return Header{}, r.damaged("its header is malformed")
	}
	return h, nil
}

// Next calls fn with the Ops of one frame, or reports the snapshot's end. An Op's Value is
// valid only during the call.
func (r *Reader) Next(fn func(Op) error) (end bool, err error) {
	kind, payload, err := r.next()
	switch {
	case err != nil:
		return false, err
	case kind == frameEnd && len(payload) == 0:
		return true, nil
	case kind != frameOps:
		return false, r.damaged("a frame is out of place")
	}
	for ops := fields.NewReader(payload); ops.More(); {
		op := readOp(&ops, r.highest)
		if ops.Err() != nil {
			return false, r.damaged("a change is malformed")
		}
		if err := fn(op); err != nil {
			return false, err
		}
	}
	return false, nil
}

func (r *Reader) next() (kind uint32, payload []byte, err error) {
	r.frame = slices.Grow(r.frame[:0], frameHeaderBytes)[:frameHeaderBytes]
	if err := r.fill(r.frame); err != nil {
		return 0, nil, err
	}
	length := le.Uint32(r.frame[4:])
	if length > maxPayloadBytes {
		return 0, nil, r.damaged("a frame is too long")
	}
	end := frameHeaderBytes + int(length)
	r.frame = slices.Grow(r.frame, int(length)+sumBytes)[:end+sumBytes]
	if err := r.fill(r.frame[frameHeaderBytes:]); err != nil {
		return 0, nil, err
	}
	if r.sum = chain(r.sum, r.frame[:end]); r.sum != le.Uint64(r.frame[end:]) {
		return 0, nil, r.damaged("a frame fails its checksum")
	}
	return le.Uint32(r.frame), r.frame[frameHeaderBytes:end], nil
}

func (r *Reader) fill(p []byte) error {
	n, err := io.ReadFull(r.from, p)
	if r.Bytes += int64(n); err != nil {
		return r.cut(err)
	}
	return nil
}

func (r *Reader) cut(cause error) error {
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w after %d bytes", ErrCut, r.Bytes)
	}
	return fmt.Errorf("%w after %d bytes: %w", ErrCut, r.Bytes, cause)
}

func (r *Reader) damaged(how string) error {
	return fmt.Errorf("%w within its first %d bytes: %s", ErrDamaged, r.Bytes, how)
}
