package journal

import (
	"errors"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

var (
	// ErrBehind means that a disk has only an earlier part of the history.
	ErrBehind = errors.New("it lacks the latest changes")
	errNoCopy = errors.New("it is gone or damaged")
)

// Lacks returns why a read-only journal could not have been opened from one disk alone, or
// nil. One that writes brings each disk level instead, and Attached says whether it has.
func (j *Journal) Lacks(id disk.ID) error { return j.lacking[id] }

// lackingAt goes by the surveys. A crash may leave a disk just short of the head, or
// without the newest checkpoint, and neither costs anything that was acknowledged.
func lackingAt(found []*survey, s state) map[disk.ID]error {
	lacking := map[disk.ID]error{}
	for _, v := range found {
		isBase := func(c checkpoint) bool { return slices.ContainsFunc(s.bases, c.same) }
		switch id := v.disk.ID(); {
		case v.err != nil:
			lacking[id] = v.err
		case v.tip.seq == 0 || len(v.allCheckpoints()) == 0:
			lacking[id] = errNoCopy
		case s.head.beyond(v.tip) > looseRecords || !slices.ContainsFunc(v.allCheckpoints(), isBase):
			lacking[id] = ErrBehind
		}
	}
	return lacking
}
