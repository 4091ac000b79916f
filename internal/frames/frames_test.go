package frames

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/msrfs/msrfs/internal/seal"
)

// mixed has stretches of noise, text and zeros.
func mixed(r *rand.Rand, n int) (p []byte) {
	for len(p) < n {
		stretch := make([]byte, r.IntN(n)+1)
		for i, kind := 0, r.IntN(3); i < len(stretch) && kind > 0; i++ {
			if stretch[i] = byte(r.Uint32()); kind == 1 {
				stretch[i] = "some words "[i%11] + stretch[i]%2
			}
		}
		p = append(p, stretch...)
	}
	return p[:n]
}

func TestAnyRangeOfAnyWritesReadsBackWithinTheRoom(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 0))
		var c *seal.Cipher
		if k := seal.NewKey([16]byte{}); seed%2 == 1 {
			c = k.Cipher(1, k.NewSalt())
		}
		var content, stored []byte
		var m Map
		for room := int64(r.IntN(1 << 20)); room > seal.TagBytes; {
			p, had := mixed(r, 1+r.IntN(1<<r.IntN(19))), len(stored)
			front, more := Pack(p, r.IntN(2)*3).Fit(room, c != nil)
			_ = front.Store(c, int64(had), func(p []byte) error { stored = append(stored, p...); return nil })
			taken, size := more.Ends()
			if room -= size; room < 0 || taken == 0 || size != int64(len(stored)-had) {
				t.Fatalf("seed %d: %d bytes became %d, said to be %d, and leave %d", seed, taken, len(stored)-had, size, room)
			}
			content = append(content, p[:taken]...)
			for _, s := range more {
				m = m.Extend(s)
			}
		}
		m, err := Map(nil).AppendDecoded(m.Encode())
		for range 50 {
			start := r.Int64N(int64(len(content)))
			got := make([]byte, 1+r.Int64N(min(int64(len(content))-start, 1<<r.IntN(20))))
			part := m.Holding(start, start+int64(len(got)))
			_, end := part.Ends()
			if err = cmp.Or(err, part.Decode(c, stored[part[0].Stored:end], got, start)); err != nil || !bytes.Equal(got, content[start:][:len(got)]) {
				t.Fatalf("seed %d: %d bytes at %d read wrong: %v", seed, len(got), start, err)
			}
			if !slices.Equal(part, m.Touching(part[0].Stored, end)) {
				t.Fatalf("seed %d: the stored bytes of %v lead elsewhere", seed, part)
			}
		}
	}
}

func TestNoiseIsToldFromSamplesAndTextIsNot(t *testing.T) {
	p, missed := make([]byte, 4096), 0
	for seed := range 1000 {
		if _, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(p); !looksRandom(p) {
			missed++
		}
	}
	if encoded := hex.AppendEncode(nil, p); missed > 5 || compress(encoded, 3) == nil {
		t.Errorf("%d of 1000 noises were missed, and hexadecimal looks random: %t", missed, looksRandom(encoded))
	}
}

func FuzzFrames(f *testing.F) {
	packed := compress(make([]byte, 500), 3)
	f.Add(Map{{Count: 1, ContentBytes: 500, StoredBytes: int32(len(packed)), Compressed: true}}.Encode(), packed)
	f.Fuzz(func(t *testing.T, record, stored []byte) {
		m, err := Map(nil).AppendDecoded(record)
		if err != nil || len(m) == 0 {
			return
		}
		if again, err := Map(nil).AppendDecoded(m.Encode()); err != nil || !slices.Equal(again, m) {
			t.Fatalf("%v reads back as %v, %v", m, again, err)
		}
		start := m[0].Content
		part := m.Holding(start, start+100)
		if _, end := part.Ends(); part.Covers(start, start+100) && end-part[0].Stored <= int64(len(stored)) {
			if err := part.Decode(nil, stored, make([]byte, 100), start); err != nil && !errors.Is(err, ErrUndecodable) {
				t.Fatal(err)
			}
		}
	})
}
