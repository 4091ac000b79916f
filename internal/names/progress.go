package names

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Progress says which entries are known to have their backlinks.
//
// A volume from format 1 starts with none, and a salvage may have lost some. A pass over
// all entries then adds them, and stores its Progress in the same updates. Meanwhile every
// change of an entry keeps its backlink, wherever it lies, so the pass need never go back.
type Progress struct {
	// Done is set once every entry has its backlink.
	Done bool
	// Last is the last entry that the pass has dealt with, until it is Done.
	Last Place
}

// GetProgress takes a record that is absent or malformed for a pass that has not begun,
// which is always safe.
func GetProgress(tx *engine.Tx) (Progress, error) {
	value, _, err := tx.Get(fields.ConfigKey(fields.ConfigBacklinks))
	return decodeProgress(value), err
}

// SetProgress stores how far the pass has come.
func SetProgress(tx *engine.Tx, p Progress) {
	tx.Put(fields.ConfigKey(fields.ConfigBacklinks), p.encode())
}

func (p Progress) encode() []byte {
	return fields.AppendNumbers(nil, fields.FlagIf(p.Done, 1), p.Last.Dir, uint64(p.Last.Cookie))
}

func decodeProgress(value []byte) Progress {
	r := fields.NewReader(value)
	p := Progress{Done: r.UpTo(1) == 1, Last: Place{Dir: r.Uint64(), Cookie: r.Int64()}}
	if r.Finish("the progress of the backlinks") != nil {
		return Progress{}
	}
	return p
}
