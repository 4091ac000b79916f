package members

import (
	"time"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

// Dossier is what a volume keeps on a disk for people to read. Nothing is decided by it.
type Dossier struct {
	Hardware report.Hardware
	// These are Unix seconds, and zero for never.
	LastError, Cleared int64
}

// Dossier returns the recorded one, with what this mount has seen of the disk.
func (m Member) Dossier() Dossier {
	d := m.Recorded
	if !m.ProbedAt.IsZero() {
		d.Hardware = m.Probe.Hardware
	}
	if m.Disk != nil {
		d.LastError = max(d.LastError, m.Disk.LastError())
	}
	return d
}

// IO returns what the disk has done since the mount.
func (m Member) IO() report.IO {
	if m.Disk == nil {
		return m.pastIO
	}
	return m.Disk.IO().Plus(m.pastIO)
}

// DropDisk makes the member absent, and keeps what its Disk has counted.
func (m *Member) DropDisk() {
	m.Errors, m.Recorded, m.pastIO = m.Counts(), m.Dossier(), report.IO{}.Plus(m.IO())
	m.Disk, m.Since = nil, time.Now()
}

// ClearErrors starts the counts again from zero.
func (m *Member) ClearErrors() {
	m.Errors, m.Recorded.LastError, m.Recorded.Cleared = disk.Counts{}, 0, time.Now().Unix()
	if m.Disk != nil {
		m.Disk.ClearErrors()
	}
}

// Departure is what is kept of a member that has left the volume.
type Departure struct {
	Path     string
	Hardware report.Hardware
}

// HardwareAt returns the drive of the member that has a path, or that has just left it. It names
// none if drives have changed places and two members have the path, lest the wrong one be pulled.
func (v *View) HardwareAt(path string) report.Hardware {
	// While a disk is replaced in place, the path stands for its successor.
	there := v.Those(func(m Member) bool { return m.Path == path && !v.Superseded(m) })
	switch {
	case len(there) > 1:
	case len(there) == 1:
		return there[0].Dossier().Hardware
	case v.Departed.Path == path:
		return v.Departed.Hardware
	}
	return report.Hardware{}
}
