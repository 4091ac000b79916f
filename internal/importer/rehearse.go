package importer

import (
	"errors"
	"fmt"
	"time"

	"github.com/msrfs/msrfs/internal/capacity"
	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

// TooLarge refuses files that are more than the volume can hold.
type TooLarge struct {
	NeedBytes, FreeBytes int64
	// Fits is the shape with most parity that would hold them, or the zero Shape.
	Fits report.Shape
	// SharesDrives says that moving, and not copying, would give the volume more room.
	SharesDrives bool
}

func (e *TooLarge) Error() string {
	return fmt.Sprintf("the files cannot fit: they take %s, and the volume has room for %s", render.Bytes(e.NeedBytes), render.Bytes(e.FreeBytes))
}

// checkFit returns the room, unless the files are not expected to fit in it. The copies that an
// earlier run left give their space back only after a moment, so a refusal that they could explain
// is not made at the first look.
func (r *run) checkFit(found findings) (capacity.Room, error) {
	var refusal error
	for looks, seenBytes := 1, int64(-1); ; looks++ {
		room, err := r.Volume.Room(r.ctx)
		if err != nil || r.Force {
			return room, err
		}
		if freeBytes := room.FreeBytes(); freeBytes != seenBytes {
			refusal, seenBytes = rehearse(room, found, r.Move), freeBytes
		}
		_, tooLarge := errors.AsType[*TooLarge](refusal)
		if refusal == nil || r.DryRun || tooLarge && !r.staging.resumed || looks == roomLooks {
			return room, refusal
		}
		if err := r.Volume.Flush(r.ctx); err != nil {
			return room, err
		}
		time.Sleep(roomPause)
	}
}

// rehearse plays the import through on a model of the disks, and fails if it would run out of room.
func rehearse(room capacity.Room, found findings, move bool) error {
	items, room := found.items, room.Clone()
	var directoryBytes int64
	for _, d := range found.directories {
		if !d.exists {
			directoryBytes += nameBytes * int64(room.Code.K)
		}
	}
	room.Store(directoryBytes)
	o, freed, refusal := newOrder(room, items), room.Clone(), &TooLarge{}
	for _, it := range items {
		filesystem := it.links[0].source.filesystem
		_, shared := room.FreeOn(filesystem)
		refusal.NeedBytes, refusal.SharesDrives = refusal.NeedBytes+o.cost(it), refusal.SharesDrives || shared && !move
		freed.Release(filesystem, it.freedBytes)
	}
	if refusal.FreeBytes = freed.FreeBytes(); refusal.NeedBytes > refusal.FreeBytes {
		for parity := room.Code.N - room.Code.K; parity > 0 && refusal.Fits.Data == 0; parity-- {
			if shape := freed.Roomiest(parity); shape.TotalBytes >= refusal.NeedBytes+room.StoredBytes-room.DeadBytes {
				refusal.Fits = shape
			}
		}
		return refusal
	}
	// Longer batches than the real ones take the files in the same order, and keep this quick.
	const batches = 256
	for o.left > 0 {
		batch := o.next(room, max(batchBytes, refusal.NeedBytes/batches), len(items))
		if len(batch) == 0 {
			return fmt.Errorf("the files cannot fit on the way in: %w", o.stuck(room))
		}
		var costBytes int64
		for _, it := range batch {
			costBytes += o.cost(it)
		}
		room.Store(costBytes)
		for _, it := range batch {
			room.Release(it.links[0].source.filesystem, it.freedBytes)
		}
	}
	return nil
}
