package names

import (
	"bytes"
	"testing"
)

func FuzzABacklinkHasOneKey(f *testing.F) {
	f.Add(Backlink{2, Place{1, 256}}.key())
	f.Add(Backlink{2, Place{1, -1}}.key())
	f.Add([]byte("b"))
	f.Fuzz(func(t *testing.T, key []byte) {
		if b, ok := Parse(key); ok && (b.Cookie < 0 || !bytes.Equal(b.key(), key)) {
			t.Fatalf("%x is read as %+v", key, b)
		}
	})
}

func FuzzProgressReadsBack(f *testing.F) {
	f.Add(Progress{Done: true}.encode())
	f.Add(Progress{Last: Place{7, 1 << 62}}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if p := decodeProgress(value); p.Last.Cookie < 0 || decodeProgress(p.encode()) != p {
			t.Fatalf("%x is read as %+v", value, p)
		}
	})
}

func TestMalformedProgressStartsThePassAgain(t *testing.T) {
	done := Progress{Done: true}.encode()
	for _, value := range [][]byte{nil, done[:1], append(done, 0), {2, 0, 0}} {
		if p := decodeProgress(value); p != (Progress{}) {
			t.Errorf("%x is read as %+v", value, p)
		}
	}
}
