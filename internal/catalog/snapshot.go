package catalog

import (
	"cmp"
	"iter"
	"slices"

	"github.com/google/btree"

	"github.com/msrfs/msrfs/internal/segment"
)

// firstVersion is that of the table as it was loaded. Zero is left for those who have seen none.
const firstVersion = 1

// Segment is a segment's record, and whether it may still change by itself.
type Segment struct {
	*segment.Info
	Writing bool
}

// entry is a finished segment. It repeats the id so that a search follows no pointer.
type entry struct {
	id   segment.ID
	info *segment.Info
}

type irregularEntry struct {
	entry
	tail []byte
}

func isIrregular(in *segment.Info) bool {
	return in.Open || len(in.Lost) > 0 || in.Length > in.StripedBytes() ||
		slices.ContainsFunc(in.Shards, func(s segment.Shard) bool { return !s.Gap.Empty() })
}

// Snapshot is the table at one moment. Only the record of a segment that had a writer then
// is as of the moment when it is asked for.
type Snapshot struct {
	version   uint64
	finished  *btree.BTreeG[entry]
	irregular *btree.BTreeG[irregularEntry]
	writers   []*segment.Writer
}

// Version rises whenever a segment is begun, recorded anew, finished or forgotten.
func (s *Snapshot) Version() uint64 { return s.version }

// Len counts the segments.
func (s *Snapshot) Len() int { return s.finished.Len() + len(s.writers) }

// Get returns one segment, whose Info is nil if there is none.
func (s *Snapshot) Get(id segment.ID) Segment {
	if w := s.writer(id); w != nil {
		return Segment{w.Info(), true}
	}
	return Segment{Info: s.finishedInfo(id)}
}

// All yields every segment in the order of their ids, as From and Irregular do.
func (s *Snapshot) All() iter.Seq[Segment] { return s.From(0) }

// From yields the segments whose id is at least first.
func (s *Snapshot) From(first segment.ID) iter.Seq[Segment] {
	return s.withWriting(first, func(yield func(*segment.Info) bool) {
		s.finished.AscendGreaterOrEqual(entry{id: first}, func(e entry) bool { return yield(e.info) })
	})
}

// Irregular yields the segments that have a writer, a gap, lost bytes or a tail, or that a
// crash left open. Each of the others is whole on every one of its disks.
func (s *Snapshot) Irregular() iter.Seq[Segment] {
	return s.withWriting(0, func(yield func(*segment.Info) bool) {
		s.irregular.Ascend(func(e irregularEntry) bool { return yield(e.info) })
	})
}

// Writing returns the few segments that have a writer.
func (s *Snapshot) Writing() []Segment {
	writing := make([]Segment, len(s.writers))
	for i, w := range s.writers {
		writing[i] = Segment{w.Info(), true}
	}
	slices.SortFunc(writing, func(a, b Segment) int { return cmp.Compare(a.ID, b.ID) })
	return writing
}

// List copies All to a slice.
func (s *Snapshot) List() []Segment { return slices.AppendSeq(make([]Segment, 0, s.Len()), s.All()) }

// withWriting merges the segments that have a writer, from first on, into finished ones.
func (s *Snapshot) withWriting(first segment.ID, finished iter.Seq[*segment.Info]) iter.Seq[Segment] {
	return func(yield func(Segment) bool) {
		writing := slices.DeleteFunc(s.Writing(), func(w Segment) bool { return w.ID < first })
		for in := range finished {
			for ; len(writing) > 0 && writing[0].ID < in.ID; writing = writing[1:] {
				if !yield(writing[0]) {
					return
				}
			}
			if !yield(Segment{Info: in}) {
				return
			}
		}
		slices.Values(writing)(yield)
	}
}

func (s *Snapshot) writer(id segment.ID) *segment.Writer {
	for _, w := range s.writers {
		if w.ID() == id {
			return w
		}
	}
	return nil
}

func (s *Snapshot) finishedInfo(id segment.ID) *segment.Info {
	e, _ := s.finished.Get(entry{id: id})
	return e.info
}

func (s *Snapshot) tail(id segment.ID) []byte {
	e, _ := s.irregular.Get(irregularEntry{entry: entry{id: id}})
	return e.tail
}

// framed returns the record of a segment that has a Framing, and otherwise nil.
func (s *Snapshot) framed(id segment.ID) *segment.Info {
	if w := s.writer(id); w != nil && w.Framed() {
		return w.Info()
	}
	if in := s.finishedInfo(id); in != nil && in.Framing != nil {
		return in
	}
	return nil
}

// onDisk returns a segment, or nil, and the part of a range of it that no writer holds.
func (s *Snapshot) onDisk(id segment.ID, r segment.Range) (*segment.Info, segment.Range) {
	if w := s.writer(id); w != nil {
		in, end := w.OnDisk()
		return in, segment.Range{Start: r.Start, End: min(r.End, end)}
	}
	return s.finishedInfo(id), r
}
