package reclaim

import (
	"cmp"
	"context"
	"maps"
	"math"
	"sync"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/internal/work"
	"github.com/msrfs/msrfs/metadata"
)

// The counters sum content, and some of a segment's may have compressed far better than the rest.
// So one that is compressed and partly dead is weighed: its live places are looked up in its frames.
// That is kept in memory, and stands until much more of it has died.
const (
	// weighedAtOnce bounds the segments that one plan or job weighs, unless a writer needs the room.
	weighedAtOnce = 32
	// A weight stands while it can be out by less than one part in weightPrecision of the segment.
	weightPrecision = 128
)

type weight struct{ contentBytes, storedBytes int64 }

// weights is bounded by the table of segments.
type weights struct {
	mu    sync.Mutex
	known map[segment.ID]weight
}

// liveBytes returns the room that some live content takes in a segment, and whether that is close enough.
func (w *weights) liveBytes(in *segment.Info, contentBytes int64) (n int64, close bool) {
	if in.Framing == nil || contentBytes == 0 {
		return min(contentBytes, in.Length), true
	}
	last := weight{in.ContentBytes(), in.Framing.Unpadded(in.Length)}
	w.mu.Lock()
	if known, ok := w.known[in.ID]; ok && known.contentBytes >= contentBytes {
		last = known
	}
	w.mu.Unlock()
	contentBytes = min(contentBytes, last.contentBytes)
	n = max(1, int64(float64(last.storedBytes)*float64(contentBytes)/float64(max(1, last.contentBytes))))
	if in.Level() == 0 {
		// The segment's content may count a tail that it no longer has.
		return max(n, min(contentBytes, in.Length)), true
	}
	return n, last.contentBytes-contentBytes <= in.Length/weightPrecision
}

func (w *weights) put(id segment.ID, found weight) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.known == nil {
		w.known = map[segment.ID]weight{}
	}
	w.known[id] = found
}

func (w *weights) keep(usages map[segment.ID]address.Usage) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.known, func(id segment.ID, _ weight) bool { return usages[id].LiveBytes() == 0 })
}

// weigh leaves the estimate as it is if the records cannot be read, which the audit is for.
func (r *Reclaimer) weigh(in *segment.Info, contentBytes int64) {
	var stored float64
	found := weight{contentBytes: contentBytes}
	found.storedBytes, _ = r.weights.liveBytes(in, contentBytes)
	if address.EachLive(r.records(), in.ID, func(p address.Place) { stored += r.Catalog.StoredShare(metadata.Span(p)) }) == nil {
		found.storedBytes = min(int64(stored), in.Length)
	}
	r.weights.put(in.ID, found)
}

// planWeighing weighs some of the segments that need it, and returns a job for more if there are more.
func (r *Reclaimer) planWeighing(segments []catalog.Segment, usages map[segment.ID]address.Usage, full bool) []work.Job {
	r.weights.keep(usages)
	var due []*segment.Info
	for _, s := range segments {
		if _, close := r.weights.liveBytes(s.Info, usages[s.ID].LiveBytes()); !close && (full || !s.Writing || r.Log.Idle()) {
			due = append(due, s.Info)
		}
	}
	weighSome := func(n int) {
		for ; n > 0 && len(due) > 0; n, due = n-1, due[1:] {
			r.weigh(due[0], usages[due[0].ID].LiveBytes())
		}
	}
	if weighSome(weighedAtOnce); full {
		weighSome(len(due))
	}
	if len(due) == 0 {
		return nil
	}
	return []work.Job{{Key: work.Key{Task: "weigh", Subject: uint64(due[0].ID)}, Rank: work.RankAudit, Mark: r.records().Changes(), Run: func(ctx context.Context) error {
		if weighSome(weighedAtOnce); len(due) > 0 {
			return cmp.Or[error](ctx.Err(), work.Again{})
		}
		return nil
	}}}
}

// Describe fills in how much data there is, and what it takes. It reads every segment's counter.
func (r *Reclaimer) Describe(s *report.Space) {
	table := r.Catalog.Snapshot()
	// A failure of the index has a finding of its own.
	_ = address.EachUsage(r.records(), func(id segment.ID, u address.Usage) {
		if in := table.Get(id).Info; in != nil && u.LiveBytes() > 0 {
			content := min(u.LiveBytes(), in.ContentBytes())
			stored, _ := r.weights.liveBytes(in, content)
			s.ContentBytes, s.StoredBytes = s.ContentBytes+content, s.StoredBytes+stored
			s.SnapshotBytes += int64(math.Round(float64(stored) * float64(min(u.Held, content)) / float64(max(1, content))))
		}
	})
}
