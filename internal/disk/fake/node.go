package fake

import (
	"maps"
	"math/rand/v2"
	"path"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
)

const sectorBytes = 512

// node is a file or a directory, both as it looks now and as the medium has it.
type node struct {
	// Only a directory has these.
	names, durableNames map[string]*node

	data, durable []byte
	// edits lead from durable to data.
	edits      []edit
	reserved   int64
	badSectors []int64
	// deceived means that a sync of it was only pretended.
	deceived bool
}

// edit writes data at off, or truncates to off.
type edit struct {
	off      int64
	data     []byte
	truncate bool
}

func newDirectory() *node {
	return &node{names: map[string]*node{}, durableNames: map[string]*node{}}
}

func (n *node) isDirectory() bool { return n.names != nil }

// spaceFor returns the space that the file takes once it is at least size long.
func (n *node) spaceFor(size int64) int64 {
	size = max(size, n.reserved, int64(len(n.data)))
	return (size + disk.BlockBytes - 1) / disk.BlockBytes * disk.BlockBytes
}

func resize(data []byte, size int64) []byte {
	if size <= int64(len(data)) {
		return data[:size]
	}
	return append(data, make([]byte, size-int64(len(data)))...)
}

func (e edit) applyTo(data []byte) []byte {
	if e.truncate {
		return resize(data, e.off)
	}
	data = resize(data, max(int64(len(data)), e.off+int64(len(e.data))))
	copy(data[e.off:], e.data)
	return data
}

func (n *node) change(e edit) {
	n.data = e.applyTo(n.data)
	n.edits = append(n.edits, e)
	if e.truncate {
		n.reserved = min(n.reserved, e.off)
		n.badSectors = slices.DeleteFunc(n.badSectors, func(sector int64) bool { return sector*sectorBytes >= e.off })
		return
	}
	n.badSectors = slices.DeleteFunc(n.badSectors, overlapping(e.off, len(e.data)))
}

func overlapping(off int64, length int) func(sector int64) bool {
	return func(sector int64) bool {
		return sector*sectorBytes < off+int64(length) && off < (sector+1)*sectorBytes
	}
}

func (n *node) sync() {
	for _, e := range n.edits {
		n.durable = e.applyTo(n.durable)
	}
	n.edits = nil
}

// survival returns how likely each unsynced piece is to have reached the medium.
// None and all are common, because some bugs show only then.
func survival(random *rand.Rand) float64 {
	return []float64{0, 0, 0.5, 0.95, 1}[random.IntN(5)]
}

// tear leaves the file with some of its unsynced sectors, and with one of the
// sizes that it had since the last sync, or a whole number of sectors near one.
func (n *node) tear(random *rand.Rand) {
	if len(n.edits) == 0 {
		return
	}
	chance := survival(random)
	size := int64(len(n.durable))
	sizes := []int64{size}
	for _, e := range n.edits {
		if e.truncate {
			size = e.off
			if random.Float64() < chance {
				n.durable = e.applyTo(n.durable)
			}
		} else {
			size = max(size, e.off+int64(len(e.data)))
		}
		sizes = append(sizes, size)
		for done := 0; done < len(e.data); {
			off := e.off + int64(done)
			length := min(len(e.data)-done, int(sectorBytes-off%sectorBytes))
			if random.Float64() < chance {
				n.durable = edit{off: off, data: e.data[done : done+length]}.applyTo(n.durable)
			}
			done += length
		}
	}
	if chance < 1 && random.IntN(2) == 0 {
		size = sizes[random.IntN(len(sizes))]
		if least := slices.Min(sizes); size > least && random.IntN(2) == 0 {
			size = max(least, (least+random.Int64N(size-least))/sectorBytes*sectorBytes)
		}
	} else if chance == 0 {
		size = sizes[0]
	}
	n.durable = resize(n.durable, size)
	n.data, n.edits = slices.Clone(n.durable), nil
}

// walk visits the files beneath a directory in order.
func (n *node) walk(prefix string, fn func(name string, file *node)) {
	for _, name := range slices.Sorted(maps.Keys(n.names)) {
		if child := n.names[name]; child.isDirectory() {
			child.walk(path.Join(prefix, name), fn)
		} else {
			fn(path.Join(prefix, name), child)
		}
	}
}

// revertNames makes a directory and those beneath it show their durable names.
func (n *node) revertNames() {
	n.names = maps.Clone(n.durableNames)
	for _, child := range n.names {
		child.revertNames()
	}
}

func (n *node) clone() *node {
	if !n.isDirectory() {
		return &node{data: slices.Clone(n.data), durable: slices.Clone(n.data)}
	}
	twin := newDirectory()
	for name, child := range n.names {
		twin.names[name] = child.clone()
	}
	twin.durableNames = maps.Clone(twin.names)
	return twin
}
