package roster

import (
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// HealLabel is WriteLabel for a label that is damaged, which it counts and reports.
func (r *Roster) HealLabel(d *disk.Disk) error {
	err := r.WriteLabel(d)
	if err == nil {
		d.CountChecksumErrors(1)
		r.notify(report.EventHealed, d.Path(), "a damaged label was rewritten")
	}
	return err
}

// IsCurrent reports whether a label says what the roster does. One from a side that has
// yielded may outrank the roster's, which the next save then outbids.
func (r *Roster) IsCurrent(l disk.Label) bool {
	ours := r.label.Load()
	if l.Generation == ours.Generation && slices.Equal(l.Peers, ours.Peers) {
		return l.Traits == r.Traits()
	}
	for old := r.outranked.Load(); l.Generation >= max(ours.Generation, old+1) && !r.outranked.CompareAndSwap(old, l.Generation); {
		old = r.outranked.Load()
	}
	return false
}

// LabelFor returns the label of a roster's disks, but for their own ids.
func LabelFor(volume disk.VolumeID, roster metadata.Roster) *disk.Label {
	l := &disk.Label{Volume: volume, Name: roster.Name, Generation: roster.Generation}
	for _, m := range roster.Members {
		peer := disk.Peer{ID: m.ID}
		if !m.Unsought {
			peer.Path = m.Path
		}
		l.Peers = append(l.Peers, peer)
	}
	return l
}

// WriteLabel gives a disk the label of the last durable roster.
func (r *Roster) WriteLabel(d *disk.Disk) error {
	l := *r.label.Load()
	l.Disk, l.Traits = d.ID(), r.Traits()
	return d.WriteLabel(l)
}
