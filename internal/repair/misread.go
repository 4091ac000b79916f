package repair

import (
	"fmt"
	"sync"

	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

// maxMisread bounds the files that are remembered. Past it, all count as misread.
const maxMisread = 1 << 16

// misreadFiles has the files of which a cache may hold wrong bytes.
type misreadFiles struct {
	mu    sync.Mutex
	files map[metadata.Ino]bool
}

func (m *misreadFiles) add(ino metadata.Ino) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.files == nil {
		m.files = map[metadata.Ino]bool{}
	}
	if len(m.files) < maxMisread {
		m.files[ino] = true
	}
}

// WasMisread reports whether a file's cached bytes may be wrong, and takes them to be dropped.
func (r *Repairer) WasMisread(ino metadata.Ino) bool {
	m := &r.misread
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.files) == maxMisread {
		return true
	}
	was := m.files[ino]
	delete(m.files, ino)
	return was
}

// noteMisread keeps caches from serving again what chunks that did not fit have given.
func (r *Repairer) noteMisread(in *segment.Info, ranges []segment.Range) error {
	r.Catalog.Discard(in.ID)
	return r.Audit.EachFileIn(in.ID, r.Catalog.ContentIn(in, ranges), r.misread.add)
}

// DisputeFindings reports data that is all there and cannot be trusted, in n segments.
func DisputeFindings(n int) []report.Finding {
	if n == 0 {
		return nil
	}
	return []report.Finding{{Gravity: report.Reduced, Message: fmt.Sprintf(
		"data and parity disagree in %s, and too few chunks are at hand to tell which is wrong; nothing has been overwritten, and those bytes give EIO",
		english.Plural(n, "segment", ""))}}
}
