package segment

import (
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// Origin is what the records and the disks' notes say of the mount that gave out an id.
type Origin struct {
	// Recorded means that this history has had a record with the id.
	Recorded bool
	// Noted means that the disk has a note of the mount.
	Noted bool
	// Outrun means that some disk tells of commits of the mount that the records lack,
	// and that those may have added to the segment; or that damage has cost records.
	Outrun bool
}

// Origins answers for the shards on one disk.
type Origins struct {
	history      History
	inDoubt      func(ID) bool
	here, abroad []Progress
}

// Origins reads the notes on a disk, and on others that may have heard of later commits.
func (a *Array) Origins(d *disk.Disk, others []*disk.Disk) (*Origins, error) {
	here, err := a.readNotes(d)
	if err != nil {
		return nil, err
	}
	o := &Origins{history: a.notebook.past.History, inDoubt: a.notebook.past.InDoubt, here: here}
	for _, other := range others {
		if other != d {
			notes, _ := a.readNotes(other) // a disk that has just failed is as good as absent
			o.abroad = append(o.abroad, notes...)
		}
	}
	// This is taken last, so that no note is further on.
	if own := a.notebook.now(); own.First != 0 {
		o.history, o.here = append(slices.Clip(o.history), own), append(o.here, own)
	}
	return o, nil
}

// Of returns the origin of a segment.
func (o *Origins) Of(id ID) Origin {
	mount, recorded := o.history.Find(id)
	about := func(note Progress) bool { return note.First != 0 && note.mayHaveUsed(id) }
	outruns := func(note Progress) bool { return about(note) && !o.history.includes(note) }
	growing := !recorded || id >= mount.Last-mount.Open
	return Origin{
		Recorded: recorded,
		Noted:    slices.ContainsFunc(o.here, about),
		Outrun:   o.inDoubt(id) || growing && (slices.ContainsFunc(o.here, outruns) || slices.ContainsFunc(o.abroad, outruns)),
	}
}
