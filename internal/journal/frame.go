package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/seal"
)

const (
	frameMagic      = "MSRJ"
	frameVersion    = 1
	headerBytes     = 64
	hashOffset      = headerBytes - 8
	maxPayloadBytes = 1 << 30
	// flagSealed is set in every frame of an encrypted volume. The header up to boundBytes, which
	// has the frame's place in the chain, is then authenticated along with the payload.
	flagSealed = 2
	boundBytes = hashOffset - 8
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
	// payload is what the frame says. It is set once the frame is known to be sound.
	payload []byte
}

// follows reports whether f is the next link of the chain after c.
func (f frame) follows(c cursor) bool {
	return f.generation == c.generation && f.seq == c.seq+1 && f.prev == c.hash
}

// seed ties frames to their volume, and seals them if that is encrypted.
type seed struct {
	hash uint64
	box  *seal.Box
}

func seedOf(volume disk.VolumeID, key *seal.Key) seed {
	return seed{xxhash.Sum64(volume[:]), key.Box("journal")}
}

func (s seed) flags() uint32 { return uint32(fields.FlagIf(s.box != nil, flagSealed)) }

// open sets the payload of a frame that has all its bytes, and reports whether it is sound.
// One that was changed and given matching hashes is not, if it is sealed.
func (s seed) open(f *frame) bool {
	if len(f.raw) < headerBytes || s.sum(f.raw[headerBytes:]) != f.payloadSum {
		return false
	}
	var err error
	f.payload, err = s.box.Open(f.raw[headerBytes:], f.raw[:boundBytes])
	return err == nil
}

func (s seed) sum(p []byte) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(s.hash)
	_, _ = d.Write(p)
	return d.Sum64()
}

// link builds the frame that comes after c, in c's file.
func (s seed) link(c cursor, k kind, epoch uint64, payload []byte) frame {
	f := frame{kind: k, prev: c.hash, payload: payload}
	f.cursor = cursor{generation: c.generation, epoch: epoch, seq: c.seq + 1, start: c.end}
	p := append(make([]byte, 0, headerBytes+len(payload)+s.box.Overhead()), frameMagic...)
	p = le.AppendUint16(p, frameVersion)
	p = le.AppendUint16(p, uint16(k))
	p = le.AppendUint32(p, s.flags())
	p = le.AppendUint32(p, uint32(len(payload)+s.box.Overhead()))
	p = appendWords(p, f.generation, f.epoch, f.seq, f.prev)
	f.raw = s.box.Seal(p[:headerBytes], payload, bytes.Clone(p))
	f.payloadSum = s.sum(f.raw[headerBytes:])
	le.PutUint64(f.raw[boundBytes:], f.payloadSum)
	f.hash = s.sum(f.raw[:hashOffset])
	le.PutUint64(f.raw[hashOffset:], f.hash)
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
	case s.box != nil && (features != flagSealed || version != frameVersion || f.kind < kindOpening || f.kind > kindPiece):
		// Whoever has a disk can make such a header. The labels say if the format is newer.
		return frame{}, errNoFrame
	case version != frameVersion:
		return frame{}, fmt.Errorf("journal format version %d is %w", version, ErrUnknownFormat)
	case features != s.flags():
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
