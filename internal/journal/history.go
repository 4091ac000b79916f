package journal

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/msrfs/msrfs/internal/disk"
)

const (
	maxEpochs = 1024
	// maxEpochsPerLog keeps both logs within what a lineage remembers.
	maxEpochsPerLog = maxEpochs / 4
	// looseRecords is how many records a disk can hold beyond a history that
	// lacks them, without any having been acknowledged. See Append.
	looseRecords = 1
)

// epoch is a run of records that one mount wrote. A mount never uses a
// sequence number twice, so the two together name a record and all before it.
type epoch struct{ id, firstSeq uint64 }

func newID() uint64 { return rand.Uint64() | 1 }

// lineage lists the latest epochs of a history, oldest first. It is never
// changed in place.
type lineage []epoch

// with returns the lineage of a history that goes on with the given record.
func (l lineage) with(id, seq uint64) lineage {
	if len(l) > 0 && l[len(l)-1].id == id {
		return l
	}
	return append(slices.Clip(l[max(0, len(l)+1-maxEpochs):]), epoch{id, seq})
}

// admits reports whether the record is from the epoch that l has for its
// sequence number, or older than l remembers.
func (l lineage) admits(c cursor) bool {
	i := sort.Search(len(l), func(i int) bool { return l[i].firstSeq > c.seq })
	return i == 0 || l[i-1].id == c.epoch
}

func (l lineage) encode(p []byte) []byte {
	for _, e := range l {
		p = appendWords(p, e.id, e.firstSeq)
	}
	return p
}

func parseLineage(p []byte) (lineage, bool) {
	if len(p) == 0 || len(p)%16 != 0 || len(p) > 16*maxEpochs {
		return nil, false
	}
	l := make(lineage, len(p)/16)
	for i := range l {
		p = cutWords(p, &l[i].id, &l[i].firstSeq)
		if i > 0 && l[i].firstSeq <= l[i-1].firstSeq {
			return nil, false
		}
	}
	return l, true
}

// Mark is a point in a history. The zero Mark comes before every record.
type Mark struct {
	cursor
	lineage lineage
	// holders are disks known to have had every record up to here, synced.
	holders []disk.ID
}

// Same reports whether the marks name one record.
func (m Mark) Same(o Mark) bool { return m.cursor == o.cursor }

// Follows reports whether o is an earlier point of m's history, or the zero Mark.
func (m Mark) Follows(o Mark) bool { return o.seq < m.seq && m.contains(o.cursor) }

// SameMountAndDisks reports whether one mount made both marks, on the same disks.
func (m Mark) SameMountAndDisks(o Mark) bool {
	return m.epoch == o.epoch && slices.Equal(m.holders, o.holders)
}

// Untouched reports whether nothing has been written since the format.
func (m Mark) Untouched() bool { return m.seq == 1 }

func (m Mark) then(f frame) Mark {
	return Mark{cursor: f.cursor, lineage: m.lineage.with(f.epoch, f.seq)}
}

func (m Mark) contains(c cursor) bool { return c.seq <= m.seq && m.lineage.admits(c) }

func (m Mark) lastSeqOf(i int) uint64 {
	if i+1 < len(m.lineage) {
		return m.lineage[i+1].firstSeq - 1
	}
	return m.seq
}

// beyond counts the records of m's history that o's lacks.
func (m Mark) beyond(o Mark) uint64 {
	for i, e := range slices.Backward(m.lineage) {
		if k := slices.Index(o.lineage, e); k >= 0 {
			return m.seq - min(m.lastSeqOf(i), o.lastSeqOf(k), m.seq)
		}
	}
	if o.forgets(m) {
		return 0 // taken to be merely behind
	}
	return m.seq
}

// forgets reports whether o is a record from before all that m's lineage remembers.
func (m Mark) forgets(o Mark) bool {
	return len(m.lineage) == maxEpochs && o.seq > 0 && o.seq < m.lineage[0].firstSeq
}

// Encode returns what ParseMark reads.
func (m Mark) Encode() []byte {
	p := appendWords(nil, m.generation, m.epoch, m.seq, m.hash, uint64(m.start), uint64(m.end), uint64(len(m.holders)))
	for _, id := range m.holders {
		p = le.AppendUint64(p, uint64(id))
	}
	return m.lineage.encode(p)
}

// ParseMark reads what Encode wrote.
func ParseMark(p []byte) (Mark, error) {
	bad := errors.New("the journal position is malformed")
	if len(p) < 7*8 {
		return Mark{}, bad
	}
	var m Mark
	var start, end, holders uint64
	p = cutWords(p, &m.generation, &m.epoch, &m.seq, &m.hash, &start, &end, &holders)
	if !m.place(start, end) || holders > uint64(len(p)/8) {
		return Mark{}, bad
	}
	for range holders {
		m.holders, p = append(m.holders, disk.ID(le.Uint64(p))), p[8:]
	}
	var ok bool
	if m.lineage, ok = parseLineage(p); !ok {
		return Mark{}, bad
	}
	return m, nil
}

// place sets decoded offsets, and reports whether they can be a frame's.
func (c *cursor) place(start, end uint64) bool {
	c.start, c.end = int64(start), int64(end)
	return start < end && end < math.MaxInt64/2
}
