package frames

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/parallel"
	"github.com/msrfs/msrfs/internal/seal"
)

// leastSharedBytes of content are worth a second core.
const leastSharedBytes = 256 << 10

// ErrUndecodable means that a frame does not give the content that its record says.
var ErrUndecodable = errors.New("a frame cannot be decompressed")

// FrameError names the frame that could not be decoded.
type FrameError struct {
	Frame Series
	Cause error
}

func (e *FrameError) Error() string {
	return fmt.Sprintf("the frame at %d: %v", e.Frame.Stored, e.Cause)
}

func (e *FrameError) Unwrap() error { return e.Cause }

// Verbatim reports whether the stored bytes of the frames are their content.
func (m Map) Verbatim() bool {
	return !slices.ContainsFunc(m, func(s Series) bool { return s.Compressed || s.ContentBytes != s.StoredBytes })
}

// Decode fills p with the content from an offset on. m is what Holding gives for that range, and
// stored is the bytes of those frames. A nil cipher is for frames that are not sealed. Its error
// is a *FrameError.
func (m Map) Decode(c *seal.Cipher, stored, p []byte, offset int64) error {
	end := offset + int64(len(p))
	back := m.Holding(offset+int64(len(p)/2), end)
	if len(p) < leastSharedBytes || len(back) == 0 || back[0].Content <= offset || c == nil && m.Verbatim() {
		return m.decode(c, stored, p, offset)
	}
	// The kernel asks for little ahead of a reader, so each request's time counts in full.
	cut := back[0].Content
	var errs [2]error
	parallel.Times(2, func(half int) {
		if half == 0 {
			errs[0] = m.Holding(offset, cut).decode(c.Clone(), stored, p[:cut-offset], offset)
		} else {
			errs[1] = back.decode(c.Clone(), stored[back[0].Stored-m[0].Stored:], p[cut-offset:], cut)
		}
	})
	return cmp.Or(errs[0], errs[1])
}

func (m Map) decode(c *seal.Cipher, stored, p []byte, offset int64) error {
	var scratch []byte
	defer func() { buffer.Put(scratch) }()
	room := func(half, n int) []byte {
		if scratch == nil {
			scratch = buffer.Get(2 * MaxContentBytes)
		}
		return scratch[half*MaxContentBytes:][:n]
	}
	for _, s := range m {
		if c == nil && (Map{s}).Verbatim() {
			copy(p[max(0, s.Content-offset):], stored[s.Stored-m[0].Stored:][:s.StoredEnd()-s.Stored][max(0, offset-s.Content):])
			continue
		}
		for i := range s.Count {
			f := s.Frames(i, i+1)
			skip, n := offset-f.Content, int(f.ContentBytes)
			// A frame that is wanted whole is decoded where it belongs.
			whole := skip <= 0 && f.ContentEnd() <= offset+int64(len(p))
			var content []byte
			if whole {
				content = p[-skip:][:n]
			} else {
				content = room(0, n)
			}
			if err := f.decode(c, stored[f.Stored-m[0].Stored:][:f.StoredBytes], content, room); err != nil {
				return &FrameError{f, err}
			}
			if !whole {
				copy(p[max(0, -skip):], content[max(0, skip):])
			}
		}
	}
	return nil
}

func (f Series) decode(c *seal.Cipher, stored, content []byte, room func(half, n int) []byte) (err error) {
	switch {
	case !f.Compressed && (c == nil || len(stored) != len(content)+seal.TagBytes):
		return ErrUndecodable
	case !f.Compressed:
		_, err = c.Open(content[:0], stored, f.Stored)
		return err
	case c != nil:
		if stored, err = c.Open(room(1, 0), stored, f.Stored); err != nil {
			return err
		}
	}
	return decompress(content, stored)
}
