package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"github.com/msrfs/msrfs/codec"
	"github.com/msrfs/msrfs/internal/buffer"
	"github.com/msrfs/msrfs/internal/cache"
	"github.com/msrfs/msrfs/internal/disk"
)

// ErrUnreadable means that too few sound chunks remain to give some bytes back.
var ErrUnreadable = fmt.Errorf("too few sound chunks remain to read the data: %w", syscall.EIO)

// Suspicion is a stripe in which a read met damage.
type Suspicion struct {
	Segment ID
	Offset  int64
	// Vanished is the disk whose shard was missing or short, if any.
	Vanished disk.ID
}

// Array does the I/O of all the segments of a volume.
type Array struct {
	volume  disk.VolumeID
	online  func(disk.ID) *disk.Disk
	suspect func(Suspicion)
	decoded *cache.Shared[gridKey, *grid]
	ahead   readahead
	// reading and writing are the queues of the drives.
	reading, writing arms
	pace             pace

	fallbacks Fallbacks
	inventory inventory
	notebook  notebook
	arbiter   Arbiter

	mu    sync.Mutex
	codes map[codeKey]*codec.Code
}

// NewArray returns an Array that finds disks through online, which gives nil for
// an absent one, and tells suspect of the damage that reads meet.
func NewArray(volume disk.VolumeID, online func(disk.ID) *disk.Disk, suspect func(Suspicion)) *Array {
	return &Array{
		volume: volume, online: online, suspect: suspect, decoded: newGridCache(), codes: map[codeKey]*codec.Code{},
		fallbacks: noFallbacks(), inventory: inventory{stocks: map[*disk.Disk]*stock{}}, notebook: notebook{past: noPast(), pages: map[disk.ID]*page{}},
	}
}

// Code returns the code with these parameters, as new segments have it.
func (a *Array) Code(p codec.Params) (*codec.Code, error) { return a.code(codeKey{p, Dealt}) }

func (a *Array) codeOf(in *Info) (*codec.Code, error) { return a.code(codeKey{in.Code, in.Layout}) }

type codeKey struct {
	codec.Params
	Layout
}

func (a *Array) code(key codeKey) (*codec.Code, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c := a.codes[key]; c != nil {
		return c, nil
	}
	c, err := codec.New(key.Params)
	if err != nil {
		return nil, err
	}
	if key.Layout == Dealt {
		c = c.InGrayOrder()
	}
	a.codes[key] = c
	return c, nil
}

// standing ranks a chunk as a source, best first.
type standing int

const (
	sound standing = iota
	slow
	// A chunk in a gap is still worth a try when nothing else is left: a stripe
	// only ever has one content, so whatever passes its checksum is right.
	doubtful
	absent
)

// source is where one chunk of a stripe can be read.
type source struct {
	disk     *disk.Disk
	slot     Slot
	standing standing
}

func (a *Array) source(in *Info, st Stripe, position int) source {
	slot := in.slotOf(st.Index, position)
	s := source{disk: a.online(in.Shards[slot].Disk), slot: slot}
	switch lacks, denied := a.inventory.flaws(s.disk, in.ID); {
	case s.disk == nil:
		s.standing = absent
	case in.Shards[slot].Gap.Has(st.Index), lacks.Has(st.Index), denied != nil:
		s.standing = doubtful
	case s.disk.Slow():
		s.standing = slow
	}
	return s
}

// fetch runs one read into a new buffer. After a CorruptError the buffer holds
// the good blocks, and after any other error there is none.
func fetch(size int, read func(p []byte) error) ([]byte, error) {
	p := buffer.Get(size)
	err := read(p)
	if err != nil && asCorrupt(err) == nil {
		return nil, err
	}
	return p, err
}

func asCorrupt(err error) *disk.CorruptError {
	corrupt, _ := errors.AsType[*disk.CorruptError](err)
	return corrupt
}

// blame counts a failed read against its disk, and asks for the stripe to be healed. It
// reports whether the shard is instead denied, missing or short, and so not to be
// written by healing.
func (a *Array) blame(in *Info, st Stripe, s source, err error) (unfit bool) {
	if disk.IsDenied(err) {
		a.inventory.edit(s.disk, func(stock *stock) { stock.denied[in.ID] = err })
		return true
	}
	if err == nil || s.standing == doubtful {
		return false
	}
	corrupt := asCorrupt(err)
	if corrupt != nil || errors.Is(err, fs.ErrNotExist) {
		if lacks, _ := a.Lacks(s.disk, in); lacks.Has(st.Index) {
			a.inventory.edit(s.disk, func(stock *stock) { stock.lacks[in.ID] = lacks })
			a.suspect(Suspicion{in.ID, st.Offset, s.disk.ID()})
			return true
		}
	}
	if corrupt != nil {
		s.disk.CountChecksumErrors(1)
	}
	if s.disk.Err() == nil {
		a.suspect(Suspicion{Segment: in.ID, Offset: st.Offset})
	}
	return false
}
