package fake

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/msrfs/msrfs/internal/disk"
)

// backend is one opening of a drive.
type backend struct {
	world          *World
	path           string
	drive          *drive
	life, plugging int
	closed         bool
}

func (b *backend) running() bool { return !b.closed && b.life == b.world.life }
func (b *backend) plugged() bool { return b.plugging == b.drive.plugging }
func (b *backend) atPath() bool  { return b.plugged() && b.world.drives[b.path] == b.drive }

// await waits out a hang. The caller holds the World's lock.
func (b *backend) await() {
	for b.running() && b.plugged() && b.drive.hung {
		b.world.released.Wait()
	}
}

// call runs fn under the World's lock, unless a fault gets in the way.
func (b *backend) call(kind callKind, verb, name string, fn func(*drive) error) error {
	b.world.mu.Lock()
	defer b.world.mu.Unlock()
	b.await()
	if kind == writes && b.running() {
		b.checkMigrated(name)
	}
	if err := b.attempt(kind, fn); err != nil {
		return fmt.Errorf("%s %s/%s: %w", verb, b.path, name, err)
	}
	return nil
}

func (b *backend) attempt(kind callKind, fn func(*drive) error) error {
	w, d := b.world, b.drive
	if !b.running() || !b.plugged() {
		return disk.ErrGone
	}
	if kind == writes || kind == syncs {
		if w.mutations++; w.mutations == w.crashAt {
			if kind == writes && !d.readOnly {
				_ = fn(d)
			}
			w.crash(w.crashCuts)
			return disk.ErrGone
		}
	}
	if kind == writes && d.readOnly {
		return syscall.EROFS
	}
	// A sync that fails has more to do than to say so.
	if kind != syncs && d.fails(kind) {
		return syscall.EIO
	}
	return fn(d)
}

func (b *backend) Probe() (disk.Probe, error) {
	b.world.mu.Lock()
	defer b.world.mu.Unlock()
	b.await()
	d := b.world.drives[b.path]
	if !b.running() || d == nil {
		return disk.Probe{}, fmt.Errorf("probe %s: %w", b.path, disk.ErrGone)
	}
	p := disk.Probe{
		Same: b.atPath(), Empty: true, MountPoint: b.path,
		Filesystem: d.filesystem, Device: d.whereabouts().Device, Host: d.place.Host,
		TotalBytes: d.capacity, FreeBytes: max(d.capacity-d.used, 0),
	}
	if n, err := d.file(disk.BallastFile); err == nil {
		p.BallastBytes = n.reserved
	}
	if d.bare {
		p.MountPoint = "/"
	}
	for name := range d.root.names {
		p.Empty = p.Empty && disk.Ignorable(name)
	}
	for i, name := range disk.LabelFiles {
		if n, err := d.file(name); err == nil {
			p.Labels[i] = []byte{}
			if len(n.badSectors) == 0 {
				p.Labels[i] = append(p.Labels[i], n.data[:min(len(n.data), disk.MaxLabelBytes)]...)
			}
		}
	}
	return p, nil
}

func (b *backend) Lock() error {
	return b.call(looks, "lock", ".", func(d *drive) error {
		if d.lockedBy != nil && d.lockedBy != b {
			return disk.ErrLocked
		}
		d.lockedBy = b
		return nil
	})
}

func (b *backend) Close() error {
	b.world.mu.Lock()
	defer b.world.mu.Unlock()
	b.closed = true
	if b.drive.lockedBy == b {
		b.drive.lockedBy = nil
	}
	b.world.released.Broadcast()
	return nil
}

func (b *backend) Mkdir(name string) error  { return b.make(name, newDirectory()) }
func (b *backend) Create(name string) error { return b.make(name, &node{}) }

func (b *backend) make(name string, n *node) error {
	return b.call(writes, "create", name, func(d *drive) error {
		dir, base, err := d.parent(name)
		if err == nil && dir.names[base] == nil {
			d.relink(link{dir, base, n})
		}
		return err
	})
}

func (b *backend) List(name string) (entries []disk.Entry, err error) {
	err = b.call(looks, "list", name, func(d *drive) error {
		dir, err := d.directory(name)
		if err != nil {
			return err
		}
		for _, base := range slices.Sorted(maps.Keys(dir.names)) {
			if n := dir.names[base]; !n.isDirectory() {
				entries = append(entries, disk.Entry{Name: base, Size: int64(len(n.data))})
			}
		}
		return nil
	})
	return entries, err
}

func (b *backend) Rename(from, to string) error {
	return b.call(writes, "rename", from, func(d *drive) error {
		fromDir, fromBase, err := d.parent(from)
		if err != nil {
			return err
		}
		toDir, toBase, err := d.parent(to)
		if err != nil {
			return err
		}
		moved, replaced := fromDir.names[fromBase], toDir.names[toBase]
		switch {
		case moved == nil:
			return syscall.ENOENT
		case moved == replaced:
			return nil
		case strings.HasPrefix(to, from+"/"):
			return syscall.EINVAL
		case replaced != nil && replaced.isDirectory():
			return syscall.EISDIR
		}
		d.relink(link{fromDir, fromBase, nil}, link{toDir, toBase, moved})
		return nil
	})
}

func (b *backend) Remove(name string) error {
	return b.call(writes, "remove", name, func(d *drive) error {
		dir, base, err := d.parent(name)
		switch {
		case errors.Is(err, syscall.ENOENT):
			return nil
		case err != nil || dir.names[base] == nil:
			return err
		case len(dir.names[base].names) > 0:
			return syscall.ENOTEMPTY
		}
		d.relink(link{dir, base, nil})
		return nil
	})
}
