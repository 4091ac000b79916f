package disk

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"reflect"

	"github.com/cespare/xxhash/v2"
)

// MaxLabelBytes bounds an encoded label, and so what a probe reads of one.
const MaxLabelBytes = 256 << 10

var (
	// ErrNoLabel means that neither copy of the label exists.
	ErrNoLabel = errors.New("the directory has no msrfs label")
	// ErrBadLabel means that no copy of the label is sound.
	ErrBadLabel = errors.New("every copy of the disk's label is damaged")
)

// Peer is a member of the volume, and where it was last seen.
type Peer struct {
	ID   ID
	Path string
}

// Label says which disk of which volume a directory is. Of two sound copies,
// the one of the later format counts, and then the one with the higher Generation.
type Label struct {
	Volume     VolumeID
	Disk       ID
	Name       string
	Generation uint64
	Peers      []Peer
	Traits
}

// Traits are what a build must have, and be given, to open the volume.
type Traits struct {
	Features Features
	// Keys is the keyring of a volume with Encryption.
	Keys string
}

// labelHeader opens a label. The name follows it, then the peers, each an id
// and a path, then any keys as a string, and last the xxhash64 of all that came before. A string is a
// 16-bit length and its bytes. Integers are little-endian. The first four
// fields and the checksum keep their places in every version.
type labelHeader struct {
	Magic      [8]byte
	Version    uint32
	Length     uint32 // of the whole label, checksum included
	Features   uint64
	Volume     VolumeID
	Disk       ID
	Generation uint64
	Peers      uint32
}

var labelMagic = [8]byte([]byte("MSRFSLBL"))

func (l Label) encode() ([]byte, error) {
	body := appendString(nil, l.Name)
	longest := len(l.Name)
	for _, peer := range l.Peers {
		body = appendString(binary.LittleEndian.AppendUint64(body, uint64(peer.ID)), peer.Path)
		longest = max(longest, len(peer.Path))
	}
	if l.Features&Encryption != 0 {
		body = appendString(body, l.Keys)
	}
	length := binary.Size(labelHeader{}) + len(body) + sumBytes
	// Zeros mostly keep the size of the files, whose change would cost a drive two more seeks.
	const stepBytes = 1024
	body, length = append(body, make([]byte, -length&(stepBytes-1))...), (length+stepBytes-1)&^(stepBytes-1)
	if length > MaxLabelBytes || longest > math.MaxUint16 {
		return nil, errors.New("the volume's name and disk paths do not fit in a label; shorten them")
	}
	raw, err := binary.Append(nil, binary.LittleEndian, labelHeader{
		Magic: labelMagic, Version: FormatVersion, Length: uint32(length), Features: uint64(l.Features),
		Volume: l.Volume, Disk: l.Disk, Generation: l.Generation, Peers: uint32(len(l.Peers)),
	})
	if err != nil {
		return nil, err
	}
	raw = append(raw, body...)
	return binary.LittleEndian.AppendUint64(raw, xxhash.Sum64(raw)), nil
}

func appendString(raw []byte, s string) []byte {
	return append(binary.LittleEndian.AppendUint16(raw, uint16(len(s))), s...)
}

func cutString(raw []byte) (s string, rest []byte, ok bool) {
	if len(raw) < 2 {
		return "", nil, false
	}
	end := 2 + int(binary.LittleEndian.Uint16(raw))
	if len(raw) < end {
		return "", nil, false
	}
	return string(raw[2:end]), raw[end:], true
}

func decodeHeader(raw []byte) (h labelHeader, ok bool) {
	_, err := binary.Decode(raw, binary.LittleEndian, &h)
	return h, err == nil && h.Magic == labelMagic
}

// decodeLabel ignores bytes past the label's length, which a crash leaves when
// a label shrinks.
func decodeLabel(raw []byte) (Label, error) {
	h, ok := decodeHeader(raw)
	start, end := binary.Size(h), int(h.Length)-sumBytes
	if !ok || end < start || int(h.Length) > len(raw) || xxhash.Sum64(raw[:end]) != binary.LittleEndian.Uint64(raw[end:]) {
		return Label{}, ErrBadLabel
	}
	if unknown := Features(h.Features) &^ knownFeatures; !knownVersion(h.Version) || unknown != 0 {
		return Label{}, &VersionError{Version: h.Version, Features: uint64(unknown)}
	}
	l := Label{Volume: h.Volume, Disk: h.Disk, Generation: h.Generation, Traits: Traits{Features: Features(h.Features)}}
	var body []byte
	l.Name, body, ok = cutString(raw[start:end])
	for ok && len(body) >= 8 && len(l.Peers) < int(h.Peers) {
		peer := Peer{ID: ID(binary.LittleEndian.Uint64(body))}
		peer.Path, body, ok = cutString(body[8:])
		l.Peers = append(l.Peers, peer)
	}
	if ok && l.Features&Encryption != 0 {
		l.Keys, body, ok = cutString(body)
	}
	if !ok || len(bytes.TrimLeft(body, "\x00")) > 0 || len(l.Peers) != int(h.Peers) {
		return Label{}, ErrBadLabel
	}
	return l, nil
}

// Label returns the newest sound copy of the label. intact is false if the other
// copy is damaged or stale. The errors are ErrNoLabel, ErrBadLabel and *VersionError.
func (p Probe) Label() (l Label, intact bool, err error) {
	l, _, err = p.newestLabel()
	return l, err == nil && (bytes.Equal(p.Labels[0], p.Labels[1]) || p.halfRaised()), err
}

// halfRaised reports whether the copies are sound, and differ only in their version.
func (p Probe) halfRaised() bool {
	first, firstErr := decodeLabel(p.Labels[0])
	second, secondErr := decodeLabel(p.Labels[1])
	return firstErr == nil && secondErr == nil && versionOf(p.Labels[0]) != versionOf(p.Labels[1]) && reflect.DeepEqual(first, second)
}

func (p Probe) newestLabel() (newest Label, which int, err error) {
	if p.Labels[0] == nil && p.Labels[1] == nil {
		return Label{}, 0, ErrNoLabel
	}
	which = -1
	for i, raw := range p.Labels {
		l, err := decodeLabel(raw)
		if _, foreign := errors.AsType[*VersionError](err); foreign {
			return Label{}, 0, err
		}
		if err == nil && (which < 0 || cmp.Or(cmp.Compare(versionOf(raw), versionOf(p.Labels[which])), cmp.Compare(l.Generation, newest.Generation)) > 0) {
			newest, which = l, i
		}
	}
	if which >= 0 {
		return newest, which, nil
	}
	// Chance damage would not give both copies the same strange version.
	first, firstOK := decodeHeader(p.Labels[0])
	second, secondOK := decodeHeader(p.Labels[1])
	if firstOK && secondOK && first.Version == second.Version && !knownVersion(first.Version) {
		return Label{}, 0, &VersionError{Version: first.Version}
	}
	return Label{}, 0, ErrBadLabel
}
