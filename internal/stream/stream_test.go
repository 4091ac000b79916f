package stream

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/msrfs/msrfs/internal/fields"
	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/tree"
)

var (
	sampleHeader = Header{ID: history.ID{1}, Highest: 9, BaseHighest: 2, Name: "n", Created: time.Unix(5, 6), Automatic: true, From: Position{3, 4}}
	sampleOps    = []Op{
		{Kind: Create, Ino: 2, File: tree.File{Attr: tree.Attr{Ino: 2, Mode: 0o120777, Nlink: 1, Mtime: tree.Time{Sec: -1, Nsec: 2}}, Parent: 1, Target: "t"}},
		{Kind: Delete, Ino: 3},
		{Kind: SetXattr, Ino: 4, Name: "user.a", Value: []byte{}},
		{Kind: SetEntry, Ino: 4, Name: "e", Other: 2, Type: 0o120000},
		{Kind: Data, Ino: 5, Offset: 7, Length: 3, Value: []byte("abc")},
		{Kind: CloneBase, Ino: 5, Offset: 10, Length: 4, Other: 2, OtherOffset: 1},
	}
)

func encoded(ops []Op) []byte {
	var out bytes.Buffer
	w := NewWriter(&out)
	_ = w.Begin(sampleHeader) // a buffer takes all
	for _, op := range ops {
		b := NewBatch()
		copy(b.Add(op), op.Value)
		_ = w.Write(b)
	}
	_ = w.End()
	return out.Bytes()
}

func decoded(p []byte) (h Header, ops []Op, err error) {
	r := NewReader(bytes.NewReader(p))
	h, err = r.Begin()
	for end := false; !end && err == nil; {
		end, err = r.Next(func(op Op) error {
			op.Value = bytes.Clone(op.Value)
			ops = append(ops, op)
			return nil
		})
	}
	return h, ops, err
}

func TestAStreamGivesOnlyWhatWasSentHoweverItIsCutOrChanged(t *testing.T) {
	whole := encoded(sampleOps)
	if h, ops, err := decoded(whole); err != nil || h != sampleHeader || !reflect.DeepEqual(ops, sampleOps) {
		t.Fatalf("%+v, %+v, %v", h, ops, err)
	}
	for i := range whole {
		changed := bytes.Clone(whole)
		changed[i] ^= 1 << (i % 8)
		for _, p := range [][]byte{whole[:i], changed, slices.Delete(bytes.Clone(whole), i, i+1)} {
			if _, ops, err := decoded(p); err == nil || len(ops) > 0 && !reflect.DeepEqual(ops, sampleOps[:len(ops)]) {
				t.Fatalf("spoilt at %d, it gives %+v, %v", i, ops, err)
			}
		}
	}
}

func FuzzStream(f *testing.F) {
	f.Add(encoded(sampleOps))
	for _, op := range sampleOps {
		f.Add(append(op.appendTo(nil), op.Value...))
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		_, _, _ = decoded(p)
		_, _ = decodeHeader(p)
		r := fields.NewReader(p)
		if op := readOp(&r, sampleHeader.Highest); r.Err() == nil && len(p) < maxOpBytes {
			if _, ops, err := decoded(encoded([]Op{op})); err != nil || !reflect.DeepEqual(ops, []Op{op}) {
				t.Fatalf("%+v reads back as %+v, %v", op, ops, err)
			}
		}
	})
}
