package journal

import (
	"bytes"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

const (
	sectorBytes = 512
	// A search steps over patientMisses unreadable blocks one by one, and then in
	// strides that double. It gives up after maxMisses, before the disk is faulted.
	patientMisses = 4
	maxMisses     = 12
	// A range that has failed maxFailures reads is not read again.
	maxFailures = 3
	maxFlaws    = 64
)

// seek returns the first sound header from off on, wherever it lies. It starts no read at
// or past limit.
func (r *reader) seek(off, limit int64) (frame, bool) {
	for off < limit && off+headerBytes <= r.size && r.misses < maxMisses {
		if !r.covers(off, headerBytes) {
			end := (off + headerBytes + disk.BlockBytes - 1) / disk.BlockBytes * disk.BlockBytes
			if r.fill(off, min(end, r.size)-off); !r.covers(off, headerBytes) {
				if off = end; off+headerBytes <= r.size {
					r.misses++
					off += (1<<max(0, r.misses-patientMisses) - 1) * disk.BlockBytes
				}
				continue
			}
		}
		p := r.window[off-r.at:]
		i := bytes.Index(p, []byte(frameMagic))
		if i < 0 || i+headerBytes > len(p) {
			off += int64(len(p)) - headerBytes + 1
			continue
		}
		off += int64(i)
		if f, err := r.seed.parseHeader(p[i:], off); err == nil {
			return f, true
		}
		off++
	}
	return frame{}, false
}

// flaws are the reads of one disk's journal that have failed. Getting past damage takes
// several passes, and a bad sector that each of them met anew would fault the disk.
type flaws []flaw

type flaw struct {
	name        string
	first, last int64 // sectors
	err         error
}

func flawAt(name string, off, n int64, err error) flaw {
	return flaw{name, off / sectorBytes, (off + n - 1) / sectorBytes, err}
}

func (all *flaws) add(f flaw) {
	*all = append(slices.Clip((*all)[max(0, len(*all)+1-maxFlaws):]), f)
}

// within returns the error of a range that takes in enough failed reads.
func (all *flaws) within(read flaw) error {
	failures := 0
	for _, f := range *all {
		if f.name == read.name && read.first <= f.first && f.last <= read.last {
			if failures++; failures == maxFailures {
				return f.err
			}
		}
	}
	return nil
}
