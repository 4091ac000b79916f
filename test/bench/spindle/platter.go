package spindle

import (
	"bytes"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	blockBytes = 16 << 10
	slabBytes  = 16 << 20
)

type block = [blockBytes]byte

var zeros block

// A stock holds zeroed blocks that have been touched already. A page's first use can cost
// more than the modelled write, above all in a virtual machine.
type stock struct {
	mu   sync.Mutex
	free []*block
}

// fill needs mu. The slabs are outside Go's heap, where they would put off the collector.
func (s *stock) fill(bytes int64) error {
	for int64(len(s.free))*blockBytes < bytes {
		slab, err := unix.Mmap(-1, 0, slabBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
		if err != nil {
			return os.NewSyscallError("mmap", err)
		}
		_ = unix.Madvise(slab, unix.MADV_HUGEPAGE) // small pages are only slower
		clear(slab)
		for at := slabBytes - blockBytes; at >= 0; at -= blockBytes {
			s.free = append(s.free, (*block)(slab[at:]))
		}
	}
	return nil
}

func (s *stock) reserve(bytes int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fill(bytes)
}

func (s *stock) take() (*block, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.fill(blockBytes); err != nil {
		return nil, err
	}
	b := s.free[len(s.free)-1]
	s.free = s.free[:len(s.free)-1]
	return b, nil
}

func (s *stock) give(b *block) {
	clear(b[:])
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free = append(s.free, b)
}

// A platter is the bytes of one drive. Blocks that have only held zeros take no memory.
type platter struct {
	stock  *stock
	mu     sync.RWMutex
	blocks map[int64]*block
}

func newPlatter(s *stock) *platter { return &platter{stock: s, blocks: map[int64]*block{}} }

func (p *platter) read(into []byte, offset int64) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for len(into) > 0 {
		b := p.blocks[offset/blockBytes]
		if b == nil {
			b = &zeros
		}
		n := copy(into, b[offset%blockBytes:])
		into, offset = into[n:], offset+int64(n)
	}
}

func (p *platter) write(data []byte, offset int64) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(data) > 0 {
		index, within := offset/blockBytes, offset%blockBytes
		n := min(int64(len(data)), blockBytes-within)
		b := p.blocks[index]
		if b == nil && !bytes.Equal(data[:n], zeros[:n]) {
			if b, err = p.stock.take(); err != nil {
				return err
			}
			p.blocks[index] = b
		}
		if b != nil {
			copy(b[within:], data[:n])
		}
		data, offset = data[n:], offset+n
	}
	return nil
}

// discard zeroes a range, and hands its whole blocks on to whichever drive next needs some.
func (p *platter) discard(start, end int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	erase := func(index int64, b *block) {
		from, to := max(start-index*blockBytes, 0), min(end-index*blockBytes, blockBytes)
		if to-from == blockBytes {
			delete(p.blocks, index)
			p.stock.give(b)
		} else if from < to {
			clear(b[from:to])
		}
	}
	if (end-start)/blockBytes > int64(len(p.blocks)) {
		for index, b := range p.blocks {
			erase(index, b)
		}
		return
	}
	for index := start / blockBytes; index*blockBytes < end; index++ {
		if b := p.blocks[index]; b != nil {
			erase(index, b)
		}
	}
}
