package codec

import (
	"runtime"

	"github.com/msrfs/msrfs/gf"
)

// A place is a sub-chunk of one of the caller's buffers, or a row of scratch.
type place struct{ buffer, row int32 }

const scratch = -1

// A step sets out to rows·in.
type step struct {
	rows    gf.Matrix
	in, out []place
	// kernel, if not nil, does the same faster.
	kernel *kernel
}

// A program is an encoding, decoding or repair, as a list of small matrix
// products. It is immutable.
type program struct {
	steps       []step
	scratchRows int
	hasKernels  bool
}

const (
	// tileBytes keeps the sub-chunks of neighbouring steps in the second-level
	// cache. Shorter runs lose more to the prefetcher's start-up than they gain.
	tileBytes = 64 << 10
	// kernelTileBytes does the same for kernels, which are fast enough to wait for
	// the third level, and run on processors whose second level is small.
	kernelTileBytes = 24 << 10
	// scratchLimitBytes narrows the tile of a program with many scratch rows.
	scratchLimitBytes = 2 << 20
	// staggerBytes sets apart vectors that are worked on together. Sub-chunks usually
	// lie a multiple of 4 KiB apart, so in step they all compete for one set of the
	// first-level cache.
	staggerBytes = 21 * vectorBytes

	vectorBytes = 64
	sliceBytes  = 24
)

// bytes estimates the memory that p holds.
func (p *program) bytes() (n int) {
	const placeBytes = 8
	for _, s := range p.steps {
		n += 3*sliceBytes + len(s.out)*(sliceBytes+len(s.in)) + (len(s.in)+len(s.out))*placeBytes
		if k := s.kernel; k != nil {
			n += 3*sliceBytes + len(k.operands)*placeBytes + len(k.products)*len(k.products[0])
		}
	}
	return n
}

// run executes p on sub-chunks of width bytes. Last is the buffer numbered
// len(buffers). All steps run on one tile of columns before the next, so that
// a sub-chunk that several of them use is still in cache.
func (p *program) run(buffers [][]byte, last []byte, width int) {
	tile := width
	if len(p.steps) > 1 {
		tile = min(width, tileBytes, max(vectorBytes, scratchLimitBytes/max(1, p.scratchRows)&^(vectorBytes-1)))
	}
	if p.hasKernels {
		tile = min(tile, kernelTileBytes)
	}
	gap := staggerBytes
	if p.scratchRows*(gap+tile) > scratchLimitBytes {
		gap = 0
	}
	w := takeWorkspace()
	defer w.release()
	if need := p.scratchRows * (gap + tile); need > len(w.scratch) {
		w.scratch = make([]byte, need)
	}
	for from := 0; from < width; from += tile {
		size := min(tile, width-from)
		locate := func(vectors [][]byte, places []place) [][]byte {
			for _, at := range places {
				buffer, start := last, int(at.row)*width+from
				if at.buffer == scratch {
					buffer, start = w.scratch, int(at.row)*(gap+tile)+gap
				} else if int(at.buffer) < len(buffers) {
					buffer = buffers[at.buffer]
				}
				vectors = append(vectors, buffer[start:start+size])
			}
			return vectors
		}
		for i := range p.steps {
			s := &p.steps[i]
			if s.kernel != nil && size%vectorBytes == 0 {
				w.in = locate(w.in[:0], s.kernel.operands)
				s.kernel.run(w.in)
				continue
			}
			w.in, w.out = locate(w.in[:0], s.in), locate(w.out[:0], s.out)
			gf.Combine(s.rows, w.in, w.out)
		}
	}
}

// project combines the sub-chunks of chunk by each row, into sent.
func project(rows [][]byte, chunk, sent []byte, width int) {
	w := takeWorkspace()
	defer w.release()
	w.in, w.out = w.in[:0], w.out[:0]
	for z := range rows[0] {
		w.in = append(w.in, chunk[z*width:][:width])
	}
	for i := range rows {
		w.out = append(w.out, sent[i*width:][:width])
		gf.Combine(rows[i:i+1], w.in, w.out[i:])
	}
}

// A workspace is the memory of one running program.
type workspace struct {
	scratch []byte
	in, out [][]byte
}

// A sync.Pool would lose its scratch to every other collection.
var idleWorkspaces = make(chan *workspace, max(8, runtime.NumCPU()))

func takeWorkspace() *workspace {
	select {
	case w := <-idleWorkspaces:
		return w
	default:
		return &workspace{}
	}
}

func (w *workspace) release() {
	// An idle workspace must not keep the caller's buffers alive.
	clear(w.in[:cap(w.in)])
	clear(w.out[:cap(w.out)])
	select {
	case idleWorkspaces <- w:
	default:
	}
}
