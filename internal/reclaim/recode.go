package reclaim

import (
	"fmt"
	"syscall"

	"github.com/msrfs/msrfs/internal/address"
	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/ledger"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

var errOutgrown = fmt.Errorf("the old data does not fit without compression; delete some files, add a disk, or call the rewrite off with `msrfs set MOUNTPOINT compression=zstd`: %w", syscall.ENOSPC)

// outgrows reports whether the data that is to lose its compression would then not fit. Such
// a rewrite would take all the room that deleting frees.
func (r *Reclaimer) outgrows(recoding ledger.Recoding, segments []catalog.Segment, usages map[segment.ID]address.Usage) bool {
	var growth int64
	for _, s := range segments {
		if recoding.Level == 0 && recoding.Due(s.Info) {
			content := usages[s.ID].LiveBytes()
			stored, _ := r.weights.liveBytes(s.Info, content)
			growth += content - stored
		}
	}
	return growth > 0 && growth > r.Space.FreeBytes()
}

// levelFor returns the compression that a load had, or else the one that a reshape has asked for.
func (m *mover) levelFor(load []loaded) (level int, err error) {
	recoding, err := ledger.RecodingOf(m.records())
	// What any job moves is no longer due, so only a want of room lets it keep its level.
	mayGrow := m.reshaping || m.Space.Roomy()
	var growth float64
	for _, piece := range load {
		in := m.Catalog.Info(piece.Place.Segment)
		switch {
		case in == nil:
		case !recoding.Due(in):
			level = max(level, in.Level())
		case !mayGrow:
			level = max(level, in.Level(), recoding.Level)
		case recoding.Level > 0:
			level = max(level, recoding.Level)
		default:
			growth += float64(piece.Place.Length) - m.Catalog.StoredShare(metadata.Span(piece.Place))
		}
	}
	// The room may have gone to a writer since the plan was made.
	if level == 0 && growth > float64(max(0, m.Space.FreeBytes())) {
		return 0, errOutgrown
	}
	return level, err
}
