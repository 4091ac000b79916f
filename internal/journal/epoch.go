package journal

import "math/rand/v2"

// An epoch with an even id is quiet: none of its records changes a file. Any record
// of an odd epoch may. Lineages outlast the logs, so they alone tell whether a side has
// changed a file since it parted from another, however long ago that was.
//
// The test is that of loose records, counted in odd epochs only. A change is
// acknowledged only when every disk that lacks it lacks two records of odd epochs, so a
// side with at most one to itself has promised nothing that the other lacks. That one
// may be a change that a crash cut short, or a quiet record during which the others left.
//
// A lineage has room for few epochs, so a quiet one begins only where it tells
// something: at a mount, and when a disk has left. It ends with the next change.

func (e epoch) quiet() bool { return e.id%2 == 0 }

func newQuietID() uint64 { return max(rand.Uint64()&^1, 2) }

// ChangedSince reports whether m's history may have acknowledged a change of files
// that o's lacks.
func (m Mark) ChangedSince(o Mark) bool { return m.changesBeyond(o) > looseRecords }

// changesBeyond is beyond, less the records of quiet epochs.
func (m Mark) changesBeyond(o Mark) uint64 {
	n := m.beyond(o)
	shared := m.seq - n
	for i, e := range m.lineage {
		if last := m.lastSeqOf(i); e.quiet() && last > shared {
			n -= min(n, last-max(shared, e.firstSeq-1))
		}
	}
	return n
}

// mayBeLooseChange reports whether the record could be a change of files that a crash
// left on some disks only.
func (m Mark) mayBeLooseChange() bool {
	return !epoch{id: m.epoch}.quiet() && m.start > 0 && m.end-m.start > headerBytes
}

// changingEpoch returns the epoch for a record that may change files. Like quietEpoch,
// it is called under appending.
func (j *Journal) changingEpoch() uint64 {
	if (epoch{id: j.epoch}).quiet() {
		j.epoch = newID()
	}
	return j.epoch
}

// quietEpoch returns the epoch for a record that changes no file.
func (j *Journal) quietEpoch() uint64 {
	if j.parted.Load() && !j.owesEmptyForFiles && !(epoch{id: j.epoch}).quiet() {
		j.epoch = newQuietID()
	}
	return j.epoch
}

// confirmHead makes the last record of the mount before count as a change of this
// side, for any disk that lacks it. This mount has shown it, so it must not yield.
func (j *Journal) confirmHead(quorum int) error {
	head := j.Head()
	if j.begun || !head.mayBeLooseChange() {
		return nil
	}
	_, err := j.send(j.seed.link(head.cursor, kindChanges, j.changingEpoch(), nil), quorum)
	return err
}
