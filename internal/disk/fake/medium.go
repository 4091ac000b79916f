package fake

import "slices"

// Place says what a disk fails together with.
type Place struct {
	// Device is the drive, and Host is empty for this machine.
	Device, Host string
}

// SetPlace puts a disk on a drive and a host. An empty Device gives it a drive of its own.
func (w *World) SetPlace(path string, p Place) {
	w.with(path, func(d *drive) { d.place = p })
}

func (d *drive) whereabouts() Place {
	if d.place.Device == "" {
		return Place{d.filesystem, d.place.Host}
	}
	return Place{d.place.Host + ":" + d.place.Device, d.place.Host}
}

// Stored is the part of a file that can be read now and would outlast a power cut.
type Stored struct {
	Name string
	// Data must not be changed or kept.
	Data       []byte
	badSectors []int64
}

// Range returns some of the file, or nil if the medium does not give it.
func (s Stored) Range(off int64, length int) []byte {
	if off+int64(length) > int64(len(s.Data)) || slices.ContainsFunc(s.badSectors, overlapping(off, length)) {
		return nil
	}
	return s.Data[off:][:length]
}

// EachStored shows fn the files that a disk holds durably, under any name. It meets
// no faults, and fn must not call the World.
func (w *World) EachStored(path string, fn func(Stored)) {
	w.with(path, func(d *drive) {
		durable := map[*node]bool{}
		d.root.markDurable(durable)
		d.root.walk("", func(name string, n *node) {
			if durable[n] {
				fn(Stored{name, n.durable[:min(len(n.durable), len(n.data))], n.badSectors})
			}
		})
	})
}

func (n *node) markDurable(durable map[*node]bool) {
	for _, child := range n.durableNames {
		if !durable[child] {
			durable[child] = true
			child.markDurable(durable)
		}
	}
}
