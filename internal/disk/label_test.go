package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
)

var sample = Label{Volume: VolumeID{1, 2}, Disk: 7, Name: "tank", Generation: 3, Peers: []Peer{{7, "/a\xff"}, {8, "ssh://h/b"}}}

func encoded(t testing.TB, l Label) []byte {
	t.Helper()
	raw, err := l.encode()
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func resealed(raw []byte) []byte {
	body := bytes.Clone(raw[:len(raw)-sumBytes])
	return binary.LittleEndian.AppendUint64(body, xxhash.Sum64(body))
}

func TestAnyFlippedBitInOneCopyLeavesTheOther(t *testing.T) {
	sound := encoded(t, sample)
	if l, intact, err := (Probe{Labels: [2][]byte{sound, sound}}).Label(); err != nil || !intact || !reflect.DeepEqual(l, sample) {
		t.Fatalf("got %+v, %v, %v", l, intact, err)
	}
	for bit := range 8 * len(sound) {
		bad := bytes.Clone(sound)
		bad[bit/8] ^= 1 << (bit % 8)
		if l, intact, err := (Probe{Labels: [2][]byte{bad, sound}}).Label(); err != nil || intact || !reflect.DeepEqual(l, sample) {
			t.Fatalf("bit %d: got %+v, %v, %v", bit, l, intact, err)
		}
		if _, _, err := (Probe{Labels: [2][]byte{nil, bad}}).Label(); !errors.Is(err, ErrBadLabel) {
			t.Fatalf("bit %d alone: got %v", bit, err)
		}
	}
	if _, _, err := (Probe{}).Label(); !errors.Is(err, ErrNoLabel) {
		t.Fatalf("no copies: got %v", err)
	}
}

func TestTheNewerCopyCounts(t *testing.T) {
	newer := sample
	newer.Generation++
	a, b := encoded(t, sample), encoded(t, newer)
	for _, copies := range [][2][]byte{{a, b}, {b, a}} {
		if l, intact, err := (Probe{Labels: copies}).Label(); err != nil || intact || l.Generation != newer.Generation {
			t.Fatalf("got %+v, %v, %v", l, intact, err)
		}
	}
}

func TestAnUnknownVersionOrFeatureIsRefusedByName(t *testing.T) {
	sound, version, feature := encoded(t, sample), encoded(t, sample), encoded(t, sample)
	version[8], feature[16] = 9, 0x44
	for _, c := range []struct {
		copies [2][]byte
		want   string
	}{
		{[2][]byte{sound, resealed(version)}, "version 9"},
		{[2][]byte{version, version}, "version 9"},
		{[2][]byte{resealed(feature), sound}, "flags 0x40"},
	} {
		_, _, err := Probe{Labels: c.copies}.Label()
		if _, ok := errors.AsType[*VersionError](err); !ok || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want a refusal that names %s", err, c.want)
		}
	}
}

func TestALabelTooLargeToReadBackIsNotWritten(t *testing.T) {
	if _, err := (Label{Name: strings.Repeat("x", 1<<16)}).encode(); err == nil {
		t.Fatal("encoded a name whose length does not fit")
	}
}

func FuzzLabel(f *testing.F) {
	f.Add(encoded(f, sample))
	f.Add(encoded(f, Label{}))
	f.Fuzz(func(t *testing.T, raw []byte) {
		_, _, _ = Probe{Labels: [2][]byte{raw, raw}}.Label()
		_ = Probe{Labels: [2][]byte{raw, raw}}.Outdated()
		if len(raw) < 32 || len(raw) > MaxLabelBytes {
			return
		}
		// A right length and checksum let the input reach the rest of the parser.
		raw = bytes.Clone(raw)
		binary.LittleEndian.PutUint32(raw[12:], uint32(len(raw)))
		binary.LittleEndian.PutUint32(raw[8:], FormatVersion)
		raw = resealed(raw)
		if l, err := decodeLabel(raw); err == nil && !bytes.Equal(encoded(t, l), raw) {
			t.Fatalf("%+v encodes differently", l)
		}
	})
}
