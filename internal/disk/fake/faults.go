package fake

import (
	"maps"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

// Forever, as a number of calls to fail, never runs out.
const Forever = -1

// Counters measures the work of one disk.
type Counters struct {
	// ReadBytes and WrittenBytes include checksums. Probes count for nothing.
	ReadBytes, WrittenBytes int64
	// BlockReadBytes and BlockWrittenBytes are the part that was block data.
	BlockReadBytes, BlockWrittenBytes int64
	// ProjectedBytes is what Project returned.
	ProjectedBytes int64
	Syncs          int
}

// Counters returns the work that a disk has done since it was made.
func (w *World) Counters(path string) (c Counters) {
	w.with(path, func(d *drive) { c = d.counters })
	return c
}

// SetCapacity resizes a disk. At or below what it holds, the disk is full.
func (w *World) SetCapacity(path string, bytes int64) {
	w.with(path, func(d *drive) { d.capacity = bytes })
}

// UsedBytes returns the space that a disk's files take or have reserved.
func (w *World) UsedBytes(path string) (used int64) {
	w.with(path, func(d *drive) { used = d.used })
	return used
}

// FailReads makes a disk's next calls that read a file fail with EIO; zero ends it.
func (w *World) FailReads(path string, calls int) {
	w.with(path, func(d *drive) { d.failing[reads] = calls })
}

// FailWrites is FailReads for calls that change something. They have no effect.
func (w *World) FailWrites(path string, calls int) {
	w.with(path, func(d *drive) { d.failing[writes] = calls })
}

// FailSyncs is FailReads for Sync and SyncDir. A failed Sync drops or tears the
// writes that it should have saved.
func (w *World) FailSyncs(path string, calls int) {
	w.with(path, func(d *drive) { d.failing[syncs] = calls })
}

// SetReadOnly makes changes fail with EROFS, or work again.
func (w *World) SetReadOnly(path string, readOnly bool) {
	w.with(path, func(d *drive) { d.readOnly = readOnly })
}

// SetHung makes every call wait, Open too, or lets them go on. A call whose backend
// is closed or killed meanwhile fails with no effect.
func (w *World) SetHung(path string, hung bool) {
	w.with(path, func(d *drive) { d.hung = hung })
}

// Mend ends a disk's failing calls, its hang, its lie and its being read-only.
// Damage to its files stays.
func (w *World) Mend(path string) {
	w.with(path, func(d *drive) {
		d.failing, d.hung, d.readOnly = [callKinds]int{}, false, false
		d.setLie(Honest)
	})
}

// Unplug takes a disk away, and cuts its power. Nothing is left at its path.
func (w *World) Unplug(path string) { w.with(path, func(d *drive) { w.unplug(path, d) }) }

// Unmount is Unplug, but leaves the bare mount point: an empty directory on
// another filesystem.
func (w *World) Unmount(path string) {
	w.with(path, func(d *drive) {
		w.unplug(path, d)
		w.add(path, DefaultCapacity).bare = true
	})
}

func (w *World) unplug(path string, d *drive) {
	w.detach(path)
	d.losePower()
	w.unplugged[path] = d
}

// Replug brings back the disk last taken from path, in place of any that is there.
// Backends from before stay dead.
func (w *World) Replug(path string) {
	w.with(path, func(*drive) {
		if d := w.unplugged[path]; d != nil {
			w.detach(path)
			w.drives[path] = d
			delete(w.unplugged, path)
		}
	})
}

// Wipe puts a new, empty, healthy disk of the same size and Place in the stead of a
// disk, whether that is plugged in or not.
func (w *World) Wipe(path string) {
	w.with(path, func(d *drive) {
		delete(w.unplugged, path)
		w.add(path, d.capacity).place = d.place
	})
}

// Move is mv: open backends still reach the disk, but can no longer sync it.
func (w *World) Move(from, to string) {
	w.with(from, func(d *drive) {
		if w.drives[from] == d {
			delete(w.drives, from)
		} else {
			delete(w.unplugged, from)
		}
		w.detach(to)
		w.drives[to] = d
	})
}

// Copy is cp -a followed by a sync, onto a new disk.
func (w *World) Copy(from, to string) {
	w.with(from, func(d *drive) {
		twin := w.add(to, d.capacity)
		twin.root = d.root.clone()
		twin.recount()
	})
}

// Files lists every file of a disk by its full name, in order.
func (w *World) Files(path string) (files []disk.Entry) {
	w.with(path, func(d *drive) {
		d.root.walk("", func(name string, n *node) { files = append(files, disk.Entry{Name: name, Size: int64(len(n.data))}) })
	})
	return files
}

// ReadFile returns a copy of a file, or nil if there is none. It meets no faults.
func (w *World) ReadFile(path, name string) (data []byte) {
	w.withFile(path, name, func(_ *drive, n *node) { data = append([]byte{}, n.data...) })
	return data
}

// FlipBit inverts one bit of a file on the medium, counting bits from the start.
// Like the other kinds of damage, it reports whether there was anything to harm.
func (w *World) FlipBit(path, name string, bit int64) (harmed bool) {
	w.withFile(path, name, func(_ *drive, n *node) {
		harmed = bit/8 < int64(len(n.data))
		for _, data := range [][]byte{n.data, n.durable} {
			if bit/8 < int64(len(data)) {
				data[bit/8] ^= 1 << (bit % 8)
			}
		}
	})
	return harmed
}

// BreakSector makes reads of the sector that holds off fail with EIO, until it is
// written again.
func (w *World) BreakSector(path, name string, off int64) (harmed bool) {
	w.withFile(path, name, func(_ *drive, n *node) {
		if harmed = off < int64(len(n.data)); harmed {
			n.badSectors = append(n.badSectors, off/sectorBytes)
		}
	})
	return harmed
}

// TruncateFile durably shortens a file behind the volume's back.
func (w *World) TruncateFile(path, name string, size int64) (harmed bool) {
	w.withFile(path, name, func(d *drive, n *node) {
		if harmed = size < int64(len(n.data)); harmed {
			n.change(edit{truncate: true, off: size})
			n.sync()
			d.recount()
		}
	})
	return harmed
}

// DeleteFile durably removes a file behind the volume's back.
func (w *World) DeleteFile(path, name string) (harmed bool) {
	w.withFile(path, name, func(d *drive, _ *node) {
		d.erase(name)
		harmed = true
	})
	return harmed
}

// DeleteDir is DeleteFile for a directory and all that is in it.
func (w *World) DeleteDir(path, name string) {
	w.with(path, func(d *drive) {
		if _, err := d.directory(name); err == nil {
			d.erase(name)
		}
	})
}

func (d *drive) erase(name string) {
	dir, base, _ := d.parent(name)
	d.relink(link{dir, base, nil})
	d.syncNames(dir)
	d.recount()
}

func (w *World) withFile(path, name string, fn func(*drive, *node)) {
	w.with(path, func(d *drive) {
		if n, err := d.file(name); err == nil {
			fn(d, n)
		}
	})
}

// Paths lists the disks that are plugged in, in order.
func (w *World) Paths() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Sorted(maps.Keys(w.drives))
}
