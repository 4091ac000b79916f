package admin

import (
	"cmp"

	"github.com/msrfs/msrfs/internal/render"
	"github.com/msrfs/msrfs/internal/report"
)

// Subject is the volume that events are about.
type Subject struct {
	Volume, Name string
	// HardwareAt must not block. It is nil for a volume that did not open.
	HardwareAt func(path string) report.Hardware
}

// Introduce has this mount's events name their volume, disk and drive, so that each message
// can be mailed as it is. Those raised while the volume was opening are completed now, so
// it comes before any follower starts.
func (h *History) Introduce(s Subject) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.subject = s
	for i := max(0, len(h.events)-h.total); i < len(h.events); i++ {
		h.events[i] = s.complete(h.events[i])
	}
}

func (s Subject) complete(e report.Event) report.Event {
	if s.Volume == "" {
		return e
	}
	about := cmp.Or(s.Name, s.Volume)
	if e.Disk != "" {
		about += ": " + e.Disk
	}
	if e.Disk != "" && s.HardwareAt != nil {
		if hardware := s.HardwareAt(e.Disk); hardware != (report.Hardware{}) {
			e.Hardware, about = &hardware, about+" ("+render.Hardware(hardware)+")"
		}
	}
	e.Volume, e.Message = s.Volume, about+": "+e.Message
	return e
}
