package fields

import (
	"bytes"
	"errors"
	"math"
	"testing"
)

func FuzzWhatAReaderAcceptsIsWrittenAlike(f *testing.F) {
	f.Add(AppendText(AppendNumbers(nil, 1, math.MaxUint32, math.MaxInt64), "\xff text"))
	f.Add(AppendNumbers(nil, 0, 0, 0, math.MaxUint64))
	type record struct {
		flags uint64
		small uint32
		large int64
		text  string
	}
	read := func(value []byte) (record, error) {
		r := NewReader(value)
		return record{r.Flags(3), r.Uint32(), r.Int64(), r.Text()}, r.Finish("a record")
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		got, err := read(value)
		if err != nil {
			return
		}
		again, err := read(AppendText(AppendNumbers(nil, got.flags, uint64(got.small), uint64(got.large)), got.text))
		if err != nil || again != got || got.large < 0 {
			t.Fatalf("%+v came back as %+v: %v", got, again, err)
		}
	})
}

func TestABadValueIsMalformedButAnUnknownFlagIsNot(t *testing.T) {
	for name, value := range map[string][]byte{"empty": nil, "too large": {0, 11}, "too long": {0, 1, 1}, "cut short": {0, 0x80}, "newer": {2, 1}} {
		r := NewReader(value)
		r.Flags(1)
		r.UpTo(10)
		if err := r.Finish("a record"); err == nil || errors.Is(err, ErrMalformed) == (name == "newer") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestKeysHaveTheLayoutOfTheFormat(t *testing.T) {
	for want, got := range map[string][]byte{
		"s\x00\x00\x00\x00\x00\x00\x01\x02":                                     Key(Segment, 258),
		"x\x00\x00\x00\x00\x00\x00\x00\x00\x07\x00\x00\x00\x00\x00\x00\x00\x09": FileKey(Extent, 7, 9),
		"cr": ConfigKey(ConfigRoster),
	} {
		if string(got) != want {
			t.Errorf("got %q, not %q", got, want)
		}
	}
}

func TestMovingDataChangesNoFileButFreeingASegmentDoes(t *testing.T) {
	for _, kind := range []byte("abcdeinoprstux?") {
		for deleted, counted := range map[bool]string{false: "aeix?", true: "aeisx?"} {
			if got := ChangesFiles(Key(kind, 1), deleted); got != bytes.ContainsRune([]byte(counted), rune(kind)) {
				t.Errorf("kind %c, deleted %v: %v", kind, deleted, got)
			}
		}
	}
}
