package address

import (
	"testing"

	"github.com/msrfs/msrfs/internal/fields"
)

var sampleRun = run{Piece{Span{1, 2, 3}, Place{4, 5, 3}}, 6, 2}

func FuzzRun(f *testing.F) {
	f.Add(sampleRun.key(), sampleRun.value())
	f.Fuzz(func(t *testing.T, key, value []byte) {
		r, err := decodeRun(key, value)
		if err != nil {
			return
		}
		if again, err := decodeRun(r.key(), r.value()); again != r || err != nil || r.Address.Offset < 0 || r.Place.End() <= r.Place.Offset {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
	})
}

func FuzzPlace(f *testing.F) {
	f.Add(sampleRun.placeKey(), sampleRun.appendLengths(nil))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		p, err := decodePlace(key, value)
		if err != nil {
			return
		}
		if again, err := decodePlace(p.placeKey(), p.appendLengths(nil)); again != p || err != nil || min(p.Address.End(), p.Place.End()) <= 0 {
			t.Fatalf("%+v came back as %+v, %v", p, again, err)
		}
	})
}

func FuzzReference(f *testing.F) {
	f.Add(Reference{Span{1, 2, 3}, 4, 5}.Key(), []byte{3})
	f.Fuzz(func(t *testing.T, key, value []byte) {
		r, err := DecodeReference(key, value)
		if err != nil {
			return
		}
		if again, err := DecodeReference(r.Key(), r.value()); again != r || err != nil || r.Address.End() < 0 || r.FileOffset+r.Address.Length < 0 {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
	})
}

func FuzzUsage(f *testing.F) {
	f.Add([]byte{9, 1})
	f.Add([]byte{9, 0, 4, 2})
	f.Fuzz(func(t *testing.T, value []byte) {
		if u, err := DecodeUsage(value); min(u.Referred, u.Counted, u.Placed) < 0 || err != nil && u != (Usage{}) {
			t.Fatalf("got %+v, %v", u, err)
		}
	})
}

func TestAnUnknownEncodingIsRefusedAndIsNoFlaw(t *testing.T) {
	_, err := decodeRun(sampleRun.key(), fields.AppendNumbers(nil, 3, 1, 2, 4, 5, 6))
	if err == nil || IsFlaw(err) {
		t.Fatalf("got %v", err)
	}
}
