package index

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
)

// reachSlotBytes holds the longest mark.
const reachSlotBytes = 20 << 10

// Reach is a small file that remembers how far a volume has come, which is what shows
// up stale disks. The index knows that too, but may be damaged, another volume's or
// short of room. The file has two slots that are overwritten in turn, so it needs no
// more space and outlasts a crash.
type Reach struct {
	path string
	// count numbers the marks written.
	count uint64
}

// OpenReach returns the last mark noted under dir, or the zero Mark.
func OpenReach(dir string, volume disk.VolumeID) (*Reach, journal.Mark) {
	r := &Reach{path: filepath.Join(dir, "reach-"+volume.String())}
	var mark journal.Mark
	p, _ := os.ReadFile(r.path)
	for ; len(p) >= reachSlotBytes; p = p[reachSlotBytes:] {
		if count, m, ok := parseReach(p[:reachSlotBytes]); ok && count > r.count {
			r.count, mark = count, m
		}
	}
	return r, mark
}

func encodeReach(count uint64, mark journal.Mark) []byte {
	encoded := mark.Encode()
	p := append(le.AppendUint64(le.AppendUint64(nil, count), uint64(len(encoded))), encoded...)
	return le.AppendUint64(p, xxhash.Sum64(p))
}

func parseReach(p []byte) (count uint64, mark journal.Mark, ok bool) {
	if len(p) < 24 || le.Uint64(p[8:]) > uint64(len(p)-24) {
		return 0, mark, false
	}
	end := 16 + le.Uint64(p[8:])
	mark, err := journal.ParseMark(p[16:end])
	return le.Uint64(p), mark, err == nil && xxhash.Sum64(p[:end]) == le.Uint64(p[end:])
}

// Note makes a mark what OpenReach finds.
func (r *Reach) Note(mark journal.Mark) error {
	if err := os.MkdirAll(filepath.Dir(r.path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(r.path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil && info.Size() < 2*reachSlotBytes {
		_, err = f.WriteAt(make([]byte, 2*reachSlotBytes-info.Size()), info.Size())
	}
	if err == nil {
		_, err = f.WriteAt(encodeReach(r.count+1, mark), int64(r.count%2)*reachSlotBytes)
	}
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		r.count++
	}
	return err
}
