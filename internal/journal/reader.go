package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"math"

	"github.com/msrfs/msrfs/internal/disk"
)

const (
	minWindowBytes = 4 << 10
	maxWindowBytes = 1 << 20
)

// reader finds frames in one file of one disk. Its window starts small, so that
// a look at one frame reads little, and is never reused, so frames stay valid.
type reader struct {
	disk *disk.Disk
	name string
	seed seed

	window    []byte
	at        int64
	nextBytes int64
	size      int64 // there is nothing to read past it
	// Each failed read counts towards faulting the disk, so one bad sector must not
	// cost many. Nothing is read ahead before waryUntil, and no frame is sought in
	// the page that ends at badUntil.
	waryUntil, badUntil int64
	// misses counts the unreadable places that seek has stepped over.
	misses int
	flaws  *flaws
	// err is the worst failure so far, other than finding no frame.
	err error
}

// reader is for a caller that holds upkeep.
func (m *mirror) reader(name string, s seed) *reader {
	return &reader{disk: m.disk, name: name, seed: s, flaws: &m.flaws, nextBytes: minWindowBytes, size: math.MaxInt64}
}

// frame returns the sound frame at off, if there is one that wanted accepts by
// its header.
func (r *reader) frame(off int64, wanted func(frame) bool) (frame, bool) {
	f, err := r.seed.parseHeader(r.bytes(off, headerBytes), off)
	if errors.Is(err, ErrUnknownFormat) {
		r.fail(err)
	}
	if err != nil || !wanted(f) {
		return frame{}, false
	}
	f.raw = r.bytes(off, f.end-off)
	sound := r.seed.open(&f)
	return f, sound
}

func (r *reader) anyFrame(off int64) (frame, bool) {
	return r.frame(off, func(frame) bool { return true })
}

// bytes returns nil unless all n bytes could be read.
func (r *reader) bytes(off, n int64) []byte {
	if !r.covers(off, n) && off+n <= r.size {
		r.fill(off, n)
	}
	if !r.covers(off, n) {
		return nil
	}
	return r.window[off-r.at:][:n:n]
}

func (r *reader) covers(off, n int64) bool {
	return off >= r.at && off+n <= r.at+int64(len(r.window))
}

func (r *reader) fill(off, n int64) {
	// A length is believed only as far as the file bears it out.
	if n > maxWindowBytes {
		if r.fail(r.read(off+n-1, 1)); len(r.window) == 0 {
			return
		}
	}
	if off < r.badUntil {
		return
	}
	if ahead := min(r.nextBytes, r.size-off); off >= r.waryUntil && ahead > n {
		if r.nextBytes = min(4*r.nextBytes, maxWindowBytes); r.read(off, ahead) == nil {
			return
		}
		// The bad sector may lie in the part that was only read ahead.
		r.nextBytes, r.waryUntil = minWindowBytes, off+ahead
	}
	err := r.read(off, n)
	if r.fail(err); err != nil && off/disk.BlockBytes == (off+n-1)/disk.BlockBytes {
		r.badUntil = (off/disk.BlockBytes + 1) * disk.BlockBytes
	}
}

func (r *reader) read(off, n int64) error {
	r.window, r.at = nil, off
	if err := r.disk.Err(); err != nil {
		r.size = 0
		return err
	}
	if err := r.flaws.within(flawAt(r.name, off, n, nil)); err != nil {
		return err
	}
	p := make([]byte, n)
	got, err := r.disk.ReadAt(r.name, p, off)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		r.size = 0
		return nil
	case disk.IsDenied(err):
		r.size = 0
		r.fail(err)
		return err
	case err != nil:
		r.flaws.add(flawAt(r.name, off, n, err))
		return err
	case got < len(p):
		r.size = off + int64(got)
	}
	r.window = p[:got]
	return nil
}

func (r *reader) fail(err error) {
	if err != nil && !errors.Is(r.err, ErrUnknownFormat) {
		r.err = fmt.Errorf("disk %s: %s: %w", r.disk.Path(), r.name, err)
	}
}
