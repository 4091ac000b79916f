package segment

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io/fs"
	"slices"
	"sync"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/parallel"
)

// A crash leaves shards, and ends of shards, that no record names. So does a journal that
// has lost its last commits, and the records alone cannot tell the two apart. Each mount
// therefore counts the commits that record its stripes, and keeps the count twice: in the
// commit itself, and afterwards in a file beside the shards. Where the file is no further
// on than the records, whatever they leave out was never promised to anyone. Where it is
// further on, the records lack part of the history that wrote the shards.

// ProgressFile holds a disk's note of each of the last mounts that wrote to it.
const ProgressFile = "progress"

const (
	noteBytes = 32
	maxNotes  = disk.BlockBytes / noteBytes
	// MountReach bounds how far a mount's unrecorded ids run past its recorded ones. The
	// next mount starts further on than that.
	MountReach = 1 << 24
)

// Progress is how far one mount has come.
type Progress struct {
	// First is the first id that the mount could give out, and Last the highest that it
	// has recorded, or zero.
	First, Last ID
	// Steps counts its commits that recorded a segment or a stripe.
	Steps uint64
	// Open is how far before Last the first segment lies that could still take stripes then.
	// Only the records have it.
	Open ID
}

// Has reports whether the mount has recorded an id, or passed it by.
func (p Progress) Has(id ID) bool { return p.First <= id && id <= p.Last }

func (p Progress) mayHaveUsed(id ID) bool {
	return p.First <= id && id-p.First <= max(p.First, p.Last)-p.First+MountReach
}

// History is the progress of earlier mounts as the records have it, in order.
type History []Progress

// Find returns the mount that has recorded an id.
func (h History) Find(id ID) (Progress, bool) {
	if p, ok := h.before(id); ok && p.Has(id) {
		return p, true
	}
	return Progress{}, false
}

func (h History) before(id ID) (Progress, bool) {
	i, exact := slices.BinarySearchFunc(h, id, func(p Progress, id ID) int { return cmp.Compare(p.First, id) })
	if exact {
		i++
	}
	if i == 0 {
		return Progress{}, false
	}
	return h[i-1], true
}

// includes reports whether the records have every commit that a note tells of.
func (h History) includes(note Progress) bool {
	p, _ := h.before(note.First)
	return note.Steps == 0 || p.First == note.First && p.Steps >= note.Steps
}

// notebook is this mount's progress, and its place in each disk's file.
type notebook struct {
	// past never changes once the Array is shared.
	past Past

	mu    sync.Mutex
	own   Progress
	pages map[disk.ID]*page
}

// page is held to write a note on one opening of a disk.
type page struct {
	sync.Mutex
	disk   *disk.Disk
	begun  bool
	offset int64
}

// Past is what the records say of earlier mounts. Its functions read the records, and only
// repair calls them, through Origins, MayCut and Tidy. No write, commit or read does.
type Past struct {
	History History
	// InDoubt reports whether records of a segment may have been lost to damage.
	InDoubt func(ID) bool
	// Agreed reports whether no absent disks can be going on from it in another way.
	Agreed func() bool
	// Accounts reports whether a record has a place for every byte that files refer to.
	Accounts func(*Info) bool
}

func noPast() Past {
	return Past{InDoubt: func(ID) bool { return false }, Agreed: func() bool { return true }, Accounts: func(*Info) bool { return true }}
}

// Resume gives the first id of this mount. It is called once, before the Array is shared.
func (a *Array) Resume(past Past, first ID) {
	a.notebook.past, a.notebook.own = past, Progress{First: first}
}

func (n *notebook) now() Progress {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.own
}

func (n *notebook) pageOn(d *disk.Disk) *page {
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := n.pages[d.ID()]; p == nil || p.disk != d {
		n.pages[d.ID()] = &page{disk: d}
	}
	return n.pages[d.ID()]
}

// announce makes sure that a disk has a durable note of this mount before it has any of
// its shards. If that fails, the worst is that a crash's leftovers are kept.
func (a *Array) announce(d *disk.Disk) {
	p := a.notebook.pageOn(d)
	p.Lock()
	defer p.Unlock()
	if !p.begun {
		p.begun = a.beginPage(p) == nil
	}
}

func (a *Array) beginPage(p *page) error {
	if err := p.disk.Create(ProgressFile); err != nil {
		return err
	}
	notes, err := a.readNotes(p.disk)
	if err != nil {
		return err
	}
	own := a.notebook.now()
	// The note that gives way is the oldest of those that tell nothing new.
	worth := func(note Progress) int {
		switch {
		case note.First == own.First:
			return 0
		case a.notebook.past.History.includes(note):
			return 1
		}
		return 2
	}
	least := slices.MinFunc(notes, func(x, y Progress) int { return cmp.Or(worth(x)-worth(y), cmp.Compare(x.First, y.First)) })
	p.offset = int64(slices.Index(notes, least)) * noteBytes
	if err := p.disk.WriteSync(ProgressFile, a.encodeNote(own), p.offset); err != nil {
		return err
	}
	return p.disk.SyncDir(".")
}

// NoteProgress tells disks of a commit that is durable. A note that is not synced may be
// left behind by a power cut, which is harmless unless the journal loses that commit too.
func (a *Array) NoteProgress(now Progress, ids []disk.ID, synced bool) {
	a.notebook.mu.Lock()
	a.notebook.own = now
	a.notebook.mu.Unlock()
	parallel.Times(len(ids), func(i int) {
		d := a.online(ids[i])
		if d == nil {
			return
		}
		p := a.notebook.pageOn(d)
		p.Lock()
		defer p.Unlock()
		// The commit stands whatever comes of this, and a disk that fails is faulted.
		switch {
		case !p.begun:
			p.begun = a.beginPage(p) == nil
		case synced:
			_ = d.WriteSync(ProgressFile, a.encodeNote(now), p.offset)
		default:
			_ = d.WriteAt(ProgressFile, a.encodeNote(now), p.offset)
		}
	})
}

func (a *Array) noteSum(fields []byte) uint64 {
	return xxhash.Sum64(slices.Concat(a.volume[:], fields))
}

func (a *Array) encodeNote(p Progress) []byte {
	le := binary.LittleEndian
	b := le.AppendUint64(le.AppendUint64(le.AppendUint64(nil, uint64(p.First)), uint64(p.Last)), p.Steps)
	return le.AppendUint64(b, a.noteSum(b))
}

// decodeNotes gives the zero Progress for each note that is absent or unsound.
func (a *Array) decodeNotes(file []byte) []Progress {
	le, notes := binary.LittleEndian, make([]Progress, maxNotes)
	for i := range min(maxNotes, len(file)/noteBytes) {
		if b := file[i*noteBytes:]; le.Uint64(b[24:]) == a.noteSum(b[:24]) {
			notes[i] = Progress{First: ID(le.Uint64(b)), Last: ID(le.Uint64(b[8:])), Steps: le.Uint64(b[16:])}
		}
	}
	return notes
}

func (a *Array) readNotes(d *disk.Disk) ([]Progress, error) {
	if a.inventory.gaveUpOnNotes(d) {
		return a.decodeNotes(nil), nil
	}
	file := make([]byte, maxNotes*noteBytes)
	n, err := d.ReadAt(ProgressFile, file, 0)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && d.Err() != nil {
		return nil, err
	}
	// A file that cannot be read vouches for nothing. One failure may be passing.
	if errors.Is(err, syscall.EIO) {
		if n, err = d.ReadAt(ProgressFile, file, 0); errors.Is(err, syscall.EIO) {
			a.inventory.edit(d, func(s *stock) { s.notesUnreadable = true })
		}
	}
	return a.decodeNotes(file[:n]), nil
}
