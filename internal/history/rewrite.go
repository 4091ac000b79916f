package history

import (
	"github.com/msrfs/msrfs/internal/engine"
	"github.com/msrfs/msrfs/internal/fields"
)

// Rewrite says that a rollback or a receive is replacing the live files. That takes many updates,
// and until the last the volume shows a snapshot of how they were. To give it up is to make
// the live files equal that snapshot again.
type Rewrite struct {
	Shown Number
	// Incoming is the snapshot that is being received, on top of Base. It is zero if there is
	// nothing to go on with.
	Incoming, Base ID
	// Ino and Offset say how far the stream has been applied.
	Ino    uint64
	Offset int64
}

var rewriteKey = fields.ConfigKey(fields.ConfigRewrite)

// RewriteOf returns the rewrite that has begun, if any.
func RewriteOf(tx *engine.Tx) (w Rewrite, ok bool, err error) {
	value, ok, err := tx.Get(rewriteKey)
	if !ok {
		return w, false, err
	}
	r := fields.NewReader(value)
	w = Rewrite{Shown: r.Uint32(), Incoming: ReadID(&r), Base: ReadID(&r), Ino: r.Uint64(), Offset: r.Int64()}
	if r.Finish("the state of a rewrite") != nil {
		// Nothing makes a snapshot during a rewrite, so the newest is the one shown.
		shown, err := Newest(tx)
		return Rewrite{Shown: shown.Number}, shown.Number != 0, err
	}
	return w, true, nil
}

// Put stores the record.
func (w Rewrite) Put(tx *engine.Tx) {
	b := fields.AppendText(fields.AppendText(fields.AppendNumbers(nil, uint64(w.Shown)), string(w.Incoming[:])), string(w.Base[:]))
	tx.Put(rewriteKey, fields.AppendNumbers(b, w.Ino, uint64(w.Offset)))
}

// EndRewrite has the volume show the live files again.
func EndRewrite(tx *engine.Tx) { tx.Delete(rewriteKey) }
