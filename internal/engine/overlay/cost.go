package overlay

import "github.com/msrfs/msrfs/internal/journal"

// WrittenBytes is at least what the changes since the last Keep take in a log.
func (o *Overlay) WrittenBytes() (n int) {
	for _, u := range o.undo {
		n += u.entry.Bytes()
	}
	return n
}

// GrowthBytes is what the changes since the last Keep add to the size of all records,
// and may be negative. stored looks up a key that the overlay did not have.
func (o *Overlay) GrowthBytes(stored func(key []byte) (journal.Change, error)) (n int, err error) {
	seen := make(map[*entry]bool, len(o.undo))
	for _, u := range o.undo {
		if seen[u.entry] {
			continue
		}
		seen[u.entry] = true
		before := u.old.Change
		if u.old.batch == 0 {
			if before, err = stored(u.entry.Key); err != nil {
				return 0, err
			}
		}
		n += liveBytes(u.entry.Change) - liveBytes(before)
	}
	return n, nil
}

func liveBytes(c journal.Change) int {
	if c.Deleted {
		return 0
	}
	return c.Bytes()
}
