package stripelog

import (
	"errors"

	"github.com/msrfs/msrfs/internal/frames"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// errEnded means that a segment was closed while frames were being appended to it.
var errEnded = errors.New("the segment has ended")

// framing returns what a new segment gets. Once a volume has had compression all are framed, so
// that compaction can put compressed data into whichever is open.
func (l *Log) framing() *segment.Framing {
	if l.parts.Key == nil && !l.framed.Load() {
		return nil
	}
	return &segment.Framing{Salt: l.parts.Key.NewSalt()}
}

// Compress sets the level for what the foreground writes, and says whether compression was ever on.
func (l *Log) Compress(level int, everOn bool) {
	l.framed.Store(everOn)
	l.level.Store(int64(level))
}

// putFrames appends the front of a batch to a head's segment, and pins that. It returns no span
// if the segment has been closed, and whatever it has appended is then dead.
func (l *Log) putFrames(h *head, w *segment.Writer, b frames.Batch, level int) (metadata.Span, error) {
	h.framing.Lock()
	defer h.framing.Unlock()
	cipher, err := l.parts.Catalog.Cipher(w.Info())
	if err != nil {
		return metadata.Span{}, err
	}
	front, m := b.Fit(w.Room(), cipher != nil)
	if len(m) == 0 {
		w.Close(true)
		return metadata.Span{}, nil
	}
	var at int64
	span := l.put(h, func(open *segment.Writer) (content segment.Range) {
		if open == w {
			content, at = w.Declare(m, level)
		}
		return content
	})
	if span.Length == 0 {
		return metadata.Span{}, nil
	}
	if err = front.Store(cipher, at, func(p []byte) error { return l.fill(w, p) }); err == nil {
		return span, nil
	}
	// No other bytes may take the offsets of those frames.
	w.Close(false)
	l.parts.Catalog.Unpin(span.Segment)
	if errors.Is(err, errEnded) {
		err = nil
	}
	return metadata.Span{}, err
}

// fill appends all of p to one segment.
func (l *Log) fill(w *segment.Writer, p []byte) error {
	for len(p) > 0 {
		r := w.Append(p)
		if p = p[r.End-r.Start:]; len(p) == 0 {
			break
		}
		if w.Room() == 0 {
			return errEnded
		}
		if err := l.grow(w); err != nil {
			return err
		}
	}
	return nil
}
