package stripelog

import (
	"errors"

	"github.com/msrfs/msrfs/internal/commit"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/space"
)

// errReshaped has a writer try again, since the code changed while a segment was being opened.
var errReshaped = errors.New("the volume has another code")

// open gives a head a new segment, unless another writer just has, or it is no longer the one to use.
// The shards are made
// first, and appending is taken only to put the segment in place.
func (l *Log) open(h *head, c space.Class) error {
	l.opening.Lock()
	defer l.opening.Unlock()
	if h.open() != nil || l.choose(h) != h {
		return nil
	}
	if l.parts.Commit.Closing() {
		return commit.ErrClosed
	}
	if last := h.current(); last != nil {
		l.nextID = last.Info().Successor(l.nextID)
	}
	w, err := l.create(c, h == l.movedHead())
	if errors.Is(err, errReshaped) {
		return nil
	}
	if err != nil {
		return err
	}
	h.appending.Lock()
	defer h.appending.Unlock()
	l.parts.Catalog.Begin(w)
	h.writer = w
	return nil
}

// create claims the space for a segment and makes its shards. opening is held.
func (l *Log) create(c space.Class, rewritten bool) (w *segment.Writer, err error) {
	code, err := l.parts.Array.Code(l.parts.Pool.View().Code)
	if err != nil {
		return nil, err
	}
	err = l.parts.Space.ClaimSegment(c, int64(code.Alpha())*disk.BlockBytes, func(disks []disk.ID, shardBytes int64) (err error) {
		if len(disks) != code.Params().N {
			return errReshaped
		}
		w, err = l.parts.Array.Create(segment.Shape{
			ID: l.nextID, Code: code, Disks: disks, ShardBytes: shardBytes,
			SubChunkBytes: l.subChunkBytes(code, shardBytes), Rewritten: rewritten, Framing: l.framing(),
		})
		l.nextID++
		return err
	})
	return w, err
}
