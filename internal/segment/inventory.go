package segment

import (
	"errors"
	"io/fs"
	"maps"
	"slices"
	"sync"

	"github.com/msrfs/msrfs/internal/disk"
)

// The records say where shards should be. The inventory says where listings and reads
// have found otherwise. It lives in memory only, so a mount that may not write knows as
// much as one that does. It describes one opening of each disk, and holds at most one
// entry for each segment and each file.

// stock is how one disk differs from the records.
type stock struct {
	// lacks has the stripes that a shard which belongs here does not reach.
	lacks map[ID]Gap
	// denied has the shards that this user may not open.
	denied map[ID]error
	// extras has the sizes of the files that no record places here. On a disk that is
	// not online, that is all of them. It is nil until the disk has been listed.
	extras map[ID]int64
	// copies has what those files turned out to be, or nil for one of no use.
	copies map[ID]*Copy
	// unreadable has the files that were of no use since the medium refuses them, and
	// notesUnreadable says the same of ProgressFile. Nothing heals these, so trying them
	// at each listing would fault the disk for one bad sector.
	unreadable      map[ID]bool
	notesUnreadable bool
}

func newStock() *stock {
	return &stock{lacks: map[ID]Gap{}, denied: map[ID]error{}, copies: map[ID]*Copy{}, unreadable: map[ID]bool{}}
}

type inventory struct {
	mu     sync.RWMutex
	stocks map[*disk.Disk]*stock
	// lenders are the offline disks as they were last borrowed. They may be closed.
	lenders []*disk.Disk
	// stillLost has what remains of a segment's lost ranges after Retry.
	stillLost map[ID][]Range
}

func (i *inventory) edit(d *disk.Disk, change func(*stock)) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.stocks[d] == nil {
		i.stocks[d] = newStock()
	}
	change(i.stocks[d])
}

// flaws returns what is known to be wrong with a shard that belongs on a disk.
func (i *inventory) flaws(d *disk.Disk, id ID) (lacks Gap, denied error) {
	i.mu.RLock()
	defer i.mu.RUnlock()
	if s := i.stocks[d]; s != nil {
		return s.lacks[id], s.denied[id]
	}
	return Gap{}, nil
}

// gaveUpOn reports whether the medium has refused a file that no record places on a disk.
func (i *inventory) gaveUpOn(d *disk.Disk, id ID) bool {
	i.mu.RLock()
	defer i.mu.RUnlock()
	return i.stocks[d] != nil && i.stocks[d].unreadable[id]
}

func (i *inventory) gaveUpOnNotes(d *disk.Disk) bool {
	i.mu.RLock()
	defer i.mu.RUnlock()
	return i.stocks[d] != nil && i.stocks[d].notesUnreadable
}

// Listing is the size of each shard on a disk.
type Listing map[ID]int64

// List returns the shards that a disk holds, and the refusals for those that this user may
// not read. It opens only those, and the ones that reads were denied.
func (a *Array) List(d *disk.Disk) (Listing, map[ID]error, error) {
	files, err := d.List(Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	sizes, denied := make(Listing, len(files)), map[ID]error{}
	for _, f := range files {
		id, ok := ParseName(f.Name)
		if !ok {
			continue
		}
		sizes[id] = f.Size
		if _, before := a.inventory.flaws(d, id); f.Denied || before != nil {
			if _, err := d.ReadAt(id.FileName(), make([]byte, 1), f.Size); disk.IsDenied(err) {
				denied[id] = err
			}
		}
	}
	return sizes, denied, nil
}

// TakeStock replaces what is known of a disk. placed are the segments whose shards were
// to be there before it was listed.
func (a *Array) TakeStock(d *disk.Disk, sizes Listing, denied map[ID]error, placed []*Info) {
	s := newStock()
	extras := maps.Clone(sizes)
	maps.Copy(s.denied, denied)
	for _, in := range placed {
		if lacks := in.CutOff(sizes[in.ID]); !lacks.Empty() {
			s.lacks[in.ID] = lacks
		}
		delete(extras, in.ID)
	}
	// A map keeps the room of what is deleted from it, which here is nearly every shard.
	if extras != nil {
		s.extras = maps.Collect(maps.All(extras))
	}
	a.inventory.edit(d, func(old *stock) {
		for id := range old.unreadable {
			if size, has := s.extras[id]; has && size == old.extras[id] {
				s.copies[id], s.unreadable[id] = nil, true
			}
		}
		s.notesUnreadable = old.notesUnreadable
		*old = *s
	})
}

// KeepStock forgets every disk but these, and the offline ones in lenders.
func (a *Array) KeepStock(disks, lenders []*disk.Disk) {
	i := &a.inventory
	i.mu.Lock()
	defer i.mu.Unlock()
	i.lenders = lenders
	maps.DeleteFunc(i.stocks, func(d *disk.Disk, _ *stock) bool {
		return !slices.Contains(disks, d) && !slices.Contains(lenders, d)
	})
}

// NoteExtra says that a disk has a file of a segment that the record places elsewhere, and
// finds out what it is a copy of.
func (a *Array) NoteExtra(d *disk.Disk, in *Info) {
	a.inventory.edit(d, func(s *stock) {
		if s.extras == nil {
			s.extras = Listing{}
		}
		s.extras[in.ID] = in.FileBytes()
		delete(s.copies, in.ID)
		delete(s.unreadable, in.ID)
	})
	a.CopyOn(d, in)
}

// Forget says that a disk's file of a segment is as the records have it, or is gone.
func (a *Array) Forget(d *disk.Disk, id ID) {
	a.inventory.edit(d, func(s *stock) {
		delete(s.lacks, id)
		delete(s.denied, id)
		delete(s.extras, id)
		delete(s.copies, id)
		delete(s.unreadable, id)
	})
}

// Extras returns the files of a disk that no record placed there when it was listed.
func (a *Array) Extras(d *disk.Disk) Listing {
	a.inventory.mu.RLock()
	defer a.inventory.mu.RUnlock()
	if s := a.inventory.stocks[d]; s != nil {
		return maps.Clone(s.extras)
	}
	return nil
}

// Denied counts the shards of a disk that this user may not open, and gives one refusal.
func (a *Array) Denied(d *disk.Disk) (shards int, refusal error) {
	a.inventory.mu.RLock()
	defer a.inventory.mu.RUnlock()
	s := a.inventory.stocks[d]
	if s == nil || len(s.denied) == 0 {
		return 0, nil
	}
	return len(s.denied), s.denied[slices.Min(slices.Collect(maps.Keys(s.denied)))]
}

// Seen returns a record with gaps for what its online disks were found to lack, or to
// deny. It is for judging redundancy, and must not be saved.
func (a *Array) Seen(in *Info) *Info { return a.seen(in, true) }

func (a *Array) seen(in *Info, withDenied bool) *Info {
	seen := in
	if lost, retried := a.retried(in); retried {
		seen = in.Clone()
		seen.Lost = lost
	}
	for slot, shard := range in.Shards {
		lacks, denied := a.inventory.flaws(a.online(shard.Disk), in.ID)
		if denied != nil && withDenied {
			lacks = Gap{To: in.Stripes()}
		}
		if gap := shard.Gap.Union(lacks); !lacks.Empty() && gap != shard.Gap {
			if seen == in {
				seen = in.Clone()
			}
			seen.Shards[slot].Gap = gap
		}
	}
	return seen
}
