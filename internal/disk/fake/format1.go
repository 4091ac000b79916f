package fake

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/msrfs/msrfs/internal/disk"
)

// Where a label keeps its version and its length.
const versionOffset, lengthOffset = 8, 12

// LowerLabel durably gives both copies of a disk's label the version of format 1.
func (w *World) LowerLabel(path string) {
	for _, name := range disk.LabelFiles {
		w.withFile(path, name, func(_ *drive, n *node) {
			le, raw := binary.LittleEndian, slices.Clone(n.data)
			end := le.Uint32(raw[lengthOffset:]) - 8
			le.PutUint32(raw[versionOffset:], 1)
			le.PutUint64(raw[end:], xxhash.Sum64(raw[:end]))
			n.change(edit{data: raw})
			n.sync()
		})
	}
}

// Unmigrated lists the writes that came while the medium had only a label of format 1,
// other than those to the label and the ballast.
func (w *World) Unmigrated() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.unmigrated)
}

// checkMigrated notes a write that comes too early. The caller holds the World's lock.
func (b *backend) checkMigrated(name string) {
	if strings.HasPrefix(name, disk.LabelFiles[0]) || name == disk.BallastFile {
		return
	}
	outdated := false
	for _, label := range disk.LabelFiles {
		if n := b.drive.root.durableNames[label]; n != nil && len(n.durable) > lengthOffset {
			if binary.LittleEndian.Uint32(n.durable[versionOffset:]) == disk.FormatVersion {
				return
			}
			outdated = outdated || disk.Probe{Labels: [2][]byte{n.durable}}.Outdated()
		}
	}
	if outdated {
		b.world.unmigrated = append(b.world.unmigrated, b.path+"/"+name)
	}
}
