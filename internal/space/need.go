package space

// extentsBytes is the credit that a write must find before its data is stored. Recording
// the data is Steady, and cannot have dead space reclaimed for it.
const extentsBytes = 512

// Need is the room that a change asks for: either for data or for records. The zero Need
// is always met.
type Need struct {
	Class                  Class
	DataBytes, RecordBytes int64
}

// ExtentsNeed is what a write still needs for its records.
func (k *Keeper) ExtentsNeed() Need {
	if k.credit.left(Grows) >= extentsBytes {
		return Need{}
	}
	return Need{Class: Grows, RecordBytes: extentsBytes}
}

// Meet reports whether there is room for a need. Room for records is set aside in the
// journal, and becomes credit.
func (k *Keeper) Meet(n Need) bool {
	if n.RecordBytes == 0 {
		return n.DataBytes == 0 || k.FreeBytes() >= n.DataBytes
	}
	return (n.Class != Grows || k.FreeBytes() > 0) && k.grant(n.Class, n.RecordBytes+k.stepBytes())
}

// AimBytes is the FreeBytes that compaction should aim for on behalf of a need.
func (k *Keeper) AimBytes(n Need) int64 {
	if n.RecordBytes == 0 {
		return n.DataBytes
	}
	return k.FreeBytes() + k.SegmentBytes()
}

// BetterCommitFirst reports whether meeting a need would dig into the reserves on account of
// changes that wait. They are charged for more than they will take once committed.
func (k *Keeper) BetterCommitFirst(n Need) bool {
	if n.RecordBytes == 0 {
		return false
	}
	pending := int64(k.store.PendingBytes())
	return pending > k.stepBytes() && k.FreeBytes() < 4*pending*int64(k.now().Code.K) && k.uncovered(pending+n.RecordBytes) > 0
}

// Standing is all that decides whether looking for room can succeed. It is only for comparing.
type Standing struct {
	class          Class
	spent, balance int64
	generation     uint64
}

// Standing returns how things stand for a class.
func (k *Keeper) Standing(c Class) Standing {
	s := Standing{class: c, balance: k.balance(), generation: k.pool.View().Generation}
	k.credit.mu.Lock()
	defer k.credit.mu.Unlock()
	s.spent = k.credit.spent
	return s
}
