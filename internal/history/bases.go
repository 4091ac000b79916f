package history

import (
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Bases are the snapshots, from First to Last, that a replica has or is being sent. The next
// stream may need any of them.
type Bases struct {
	// Replica is the volume's id. It is zero for the snapshot that this volume received last.
	Replica     disk.VolumeID
	First, Last Number
}

func basesKey(replica disk.VolumeID) []byte {
	return append(fields.ConfigKey(fields.ConfigBases), replica[:]...)
}

// Put stores the record, in place of the replica's last.
func (b Bases) Put(tx *engine.Tx) {
	tx.Put(basesKey(b.Replica), fields.AppendNumbers(nil, uint64(b.First), uint64(b.Last)))
}

// Remove deletes the record.
func (b Bases) Remove(tx *engine.Tx) { tx.Delete(basesKey(b.Replica)) }

// Has reports whether a snapshot is among them.
func (b Bases) Has(n Number) bool { return b.First <= n && n <= b.Last }

// AllBases takes a malformed record to keep every snapshot.
func AllBases(tx *engine.Tx) (all []Bases, err error) {
	prefix := fields.ConfigKey(fields.ConfigBases)
	err = tx.Scan(prefix, nil, func(key, value []byte) (bool, error) {
		r := fields.NewReader(value)
		b := Bases{First: r.Uint32(), Last: r.Uint32()}
		if r.Finish("the bases of a replica") != nil {
			b.First, b.Last = 0, fields.MaxSnapshot
		}
		copy(b.Replica[:], key[len(prefix):])
		all = append(all, b)
		return true, nil
	})
	return all, err
}
