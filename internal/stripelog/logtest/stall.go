package logtest

import (
	"path"
	"sync"
	"sync/atomic"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/segment"
)

// Stall holds up the creation of one shard, and no other call to its disk.
type Stall struct{ next atomic.Pointer[stalledCall] }

type stalledCall struct{ begun, resumed chan struct{} }

// Around returns an opener whose disks are subject to the Stall.
func (s *Stall) Around(open disk.Opener) disk.Opener {
	return func(path string, create bool) (disk.Backend, error) {
		b, err := open(path, create)
		if err != nil {
			return nil, err
		}
		return stalling{b, s}, nil
	}
}

// NextShard has the next creation of a shard close stalled, and wait for resume.
func (s *Stall) NextShard() (stalled <-chan struct{}, resume func()) {
	call := &stalledCall{make(chan struct{}), make(chan struct{})}
	s.next.Store(call)
	return call.begun, sync.OnceFunc(func() { close(call.resumed) })
}

type stalling struct {
	disk.Backend
	stall *Stall
}

func (s stalling) Create(name string) error {
	if path.Dir(name) == segment.Dir {
		if call := s.stall.next.Swap(nil); call != nil {
			close(call.begun)
			<-call.resumed
		}
	}
	return s.Backend.Create(name)
}
