package journal

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
)

const (
	frameMagic      = "MSRJ"
	frameVersion    = 1
	headerBytes     = 64
	hashOffset      = headerBytes - 8
	maxPayloadBytes = 1 << 30
)

var le = binary.LittleEndian

// errNoFrame covers a torn write, damage and unused space alike.
var errNoFrame = errors.New("no sound frame")

type kind uint16

const (
	kindOpening    kind = 1 + iota // a log's first record; carries the lineage
	kindChanges                    // any other record
	kindCheckpoint                 // a checkpoint's header
	kindPiece                      // a compressed part of a checkpoint
)

// cursor names a frame, and says where it lies in its file. The place is the
// same on every disk.
type cursor struct {
	generation, epoch, seq, hash uint64
	start, end                   int64
}

// frame is the unit of every journal file: a header and a payload.
type frame struct {
	cursor
	kind       kind
	prev       uint64 // the hash of the frame before
	payloadSum uint64
	raw        []byte
}

func (f frame) payload() []byte { return f.raw[headerBytes:] }

// follows reports whether f is the next link of the chain after c.
func (f frame) follows(c cursor) bool {
	return f.generation == c.generation && f.seq == c.seq+1 && f.prev == c.hash
}

// seed ties frames to their volume.
type seed uint64

func seedOf(volume disk.VolumeID) seed { return seed(xxhash.Sum64(volume[:])) }

func (s seed) sum(p []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(uint64(s))
	_, _ = d.Write(p)
	return d.Sum64()
}

// link builds the frame that comes after c, in c's file.
func (s seed) link(c cursor, k kind, epoch uint64, payload []byte) frame {
	f := frame{kind: k, prev: c.hash, payloadSum: s.sum(payload)}
	f.cursor = cursor{generation: c.generation, epoch: epoch, seq: c.seq + 1, start: c.end}
	p := append(make([]byte, 0, headerBytes+len(payload)), frameMagic...)
	p = le.AppendUint16(p, frameVersion)
	p = le.AppendUint16(p, uint16(k))
	p = le.AppendUint32(p, 0) // feature flags
	p = le.AppendUint32(p, uint32(len(payload)))
	p = appendWords(p, f.generation, f.epoch, f.seq, f.prev, f.payloadSum)
	f.hash = s.sum(p)
	f.raw = append(le.AppendUint64(p, f.hash), payload...)
	f.end = f.start + int64(len(f.raw))
	return f
}

// parseHeader decodes a header found at offset off. It leaves raw unset.
func (s seed) parseHeader(p []byte, off int64) (frame, error) {
	if len(p) < headerBytes || string(p[:4]) != frameMagic || s.sum(p[:hashOffset]) != le.Uint64(p[hashOffset:]) {
		return frame{}, errNoFrame
	}
	f := frame{kind: kind(le.Uint16(p[6:]))}
	version, features, length := le.Uint16(p[4:]), le.Uint32(p[8:]), le.Uint32(p[12:])
	switch {
	case version != frameVersion:
		return frame{}, fmt.Errorf("journal format version %d is %w", version, ErrUnknownFormat)
	case features != 0:
		return frame{}, fmt.Errorf("journal feature %#x is %w", features, ErrUnknownFormat)
	case f.kind < kindOpening || f.kind > kindPiece:
		return frame{}, fmt.Errorf("journal frame kind %d is %w", f.kind, ErrUnknownFormat)
	case length > maxPayloadBytes:
		return frame{}, errNoFrame
	}
	cutWords(p[16:], &f.generation, &f.epoch, &f.seq, &f.prev, &f.payloadSum, &f.hash)
	f.start, f.end = off, off+headerBytes+int64(length)
	return f, nil
}

func appendWords(p []byte, words ...uint64) []byte {
	for _, w := range words {
		p = le.AppendUint64(p, w)
	}
	return p
}

// cutWords fills words from p, which must be long enough, and returns the rest.
func cutWords(p []byte, words ...*uint64) []byte {
	for _, w := range words {
		*w, p = le.Uint64(p), p[8:]
	}
	return p
}
