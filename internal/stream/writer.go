package stream

import (
	"encoding/binary"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/buffer"
)

const (
	magic   = "MSRFSSND"
	version = 1

	// A frame is its kind and the length of its payload, the payload, and a checksum.
	frameHeaderBytes, sumBytes = 8, 8
	// MaxDataBytes bounds the data in a Batch, and maxPayloadBytes any frame's payload.
	MaxDataBytes    = 1 << 20
	maxPayloadBytes = 2 << 20
	// maxOpBytes is more than any Op takes besides its data.
	maxOpBytes = 128 << 10
)

// The kinds of frame.
const (
	frameHeader = 1 + iota
	frameOps
	frameEnd
)

var le = binary.LittleEndian

// chain makes each frame's checksum depend on all that came before.
func chain(previous uint64, frame []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(previous)
	_, _ = d.Write(frame) // it never fails
	return d.Sum64()
}

// Batch is the Ops of one frame.
type Batch struct {
	frame     []byte
	dataBytes int64
}

// NewBatch returns an empty Batch, which a Writer takes back.
func NewBatch() *Batch {
	return &Batch{frame: buffer.Get(frameHeaderBytes + maxPayloadBytes + sumBytes)[:frameHeaderBytes]}
}

// Room is the data that the Batch still takes. At zero it takes no other Op either.
func (b *Batch) Room() int64 {
	if len(b.frame) > maxPayloadBytes-MaxDataBytes-maxOpBytes+int(b.dataBytes) {
		return 0
	}
	return MaxDataBytes - b.dataBytes
}

// Add appends an Op. For Data, which must fit the Room, it returns the bytes to fill in.
func (b *Batch) Add(op Op) (data []byte) {
	b.frame = op.appendTo(b.frame)
	if op.Kind != Data {
		return nil
	}
	start := len(b.frame)
	b.frame, b.dataBytes = b.frame[:start+int(op.Length)], b.dataBytes+op.Length
	return b.frame[start:]
}

// Writer writes a stream: for each snapshot a Header, any Batches and an end.
type Writer struct {
	to  io.Writer
	sum uint64
}

// NewWriter returns a Writer that has written nothing yet.
func NewWriter(to io.Writer) *Writer { return &Writer{to: to} }

// Begin starts a snapshot.
func (w *Writer) Begin(h Header) error {
	opening := le.AppendUint32([]byte(magic), version)
	if _, err := w.to.Write(opening); err != nil {
		return err
	}
	w.sum = chain(0, opening)
	return w.write(frameHeader, h.appendTo(make([]byte, frameHeaderBytes)))
}

// Write sends a Batch whose data has been filled in.
func (w *Writer) Write(b *Batch) error {
	defer buffer.Put(b.frame)
	return w.write(frameOps, b.frame)
}

// End says that the snapshot is complete.
func (w *Writer) End() error { return w.write(frameEnd, make([]byte, frameHeaderBytes)) }

func (w *Writer) write(kind uint32, frame []byte) error {
	le.PutUint32(frame, kind)
	le.PutUint32(frame[4:], uint32(len(frame)-frameHeaderBytes))
	w.sum = chain(w.sum, frame)
	_, err := w.to.Write(le.AppendUint64(frame, w.sum))
	return err
}
