package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
)

// A log's opening and a checkpoint's header each have a twin in a small file beside
// them. A twin is written after its original and read only when that is unsound. It
// vouches for nothing: the frames that it leads to are checked against it one by one,
// so one that a crash or an older msrfs left stale leads nowhere.
//
// The first of these files also has the receipt, which names the last record known to be
// acknowledged. Only that tells a last record that was damaged from one that a crash tore.

const (
	receiptAt        = 0
	twinCheckpointAt = 512
	twinOpeningAt    = 1024
	receiptBytes     = 8 * 8
)

func twinName(generation uint64) string {
	return fmt.Sprintf("%s/headers.%d", Dir, generation%2)
}

func twinNames() []string { return []string{twinName(0), twinName(1)} }

// receipt says that a disk held an acknowledged record, and if final, that the volume was
// closed after it.
type receipt struct {
	at    cursor
	final bool
}

func (s seed) encodeReceipt(l receipt) []byte {
	var final uint64
	if l.final {
		final = 1
	}
	p := appendWords(nil, l.at.generation, l.at.epoch, l.at.seq, l.at.hash, uint64(l.at.start), uint64(l.at.end), final)
	return le.AppendUint64(p, s.sum(p))
}

func (s seed) parseReceipt(p []byte) (receipt, bool) {
	if len(p) != receiptBytes || s.sum(p[:receiptBytes-8]) != le.Uint64(p[receiptBytes-8:]) {
		return receipt{}, false
	}
	var at cursor
	var start, end, final uint64
	cutWords(p, &at.generation, &at.epoch, &at.seq, &at.hash, &start, &end, &final)
	if !at.place(start, end) || final > 1 {
		return receipt{}, false
	}
	return receipt{at, final == 1}, true
}

// readReceipt returns the zero receipt if the disk has no sound one.
func (m *mirror) readReceipt(s seed) receipt {
	l, _ := s.parseReceipt(m.reader(twinName(0), s).bytes(receiptAt, receiptBytes))
	return l
}

// twin is bytes that a file of twins should hold.
type twin struct {
	name  string
	off   int64
	bytes []byte
}

func twinOf(f frame) twin {
	if f.kind == kindOpening {
		return twin{twinName(f.generation), twinOpeningAt, f.raw}
	}
	return twin{twinName(f.generation), twinCheckpointAt, f.raw}
}

func (s seed) twinOfReceipt(l receipt) twin { return twin{twinName(0), receiptAt, s.encodeReceipt(l)} }

// writeTwin does without where there is no room or no file, until mendTwins.
func (m *mirror) writeTwin(t twin, durable bool) error {
	err := m.write(t.name, t.bytes, t.off, durable)
	if disk.IsFull(err) || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// mendTwins gives a disk that is level the twins of a checkpoint and of the logs from
// it on. The caller holds upkeep.
func (j *Journal) mendTwins(m *mirror, base checkpoint) error {
	if err := m.createTwins(); err != nil {
		if disk.IsFull(err) {
			return nil
		}
		return err
	}
	s := j.current()
	wanted := []twin{twinOf(base.header)}
	for _, f := range s.openings {
		if f.generation >= base.at.generation {
			wanted = append(wanted, twinOf(f))
		}
	}
	// A final receipt says that nothing follows, and records are about to.
	given := receipt{at: m.readReceipt(j.seed).at}
	if given.at.seq > 0 {
		wanted = append(wanted, j.seed.twinOfReceipt(given))
	}
	var written []string
	for _, t := range wanted {
		if bytes.Equal(m.reader(t.name, j.seed).bytes(t.off, int64(len(t.bytes))), t.bytes) {
			continue
		}
		if err := m.writeTwin(t, false); err != nil {
			return err
		}
		written = append(written, t.name)
	}
	slices.Sort(written)
	for _, name := range slices.Compact(written) {
		if err := m.disk.Sync(name); err != nil && !disk.IsFull(err) {
			return err
		}
	}
	m.given = given
	return nil
}

func (m *mirror) createTwins() error {
	for _, name := range twinNames() {
		if err := m.disk.Create(name); err != nil {
			return err
		}
	}
	return m.disk.SyncDir(Dir)
}

// forgetTwins goes before the removal of records, which a twin would bring back.
func (m *mirror) forgetTwins(permit gate.Permit) error {
	for _, name := range twinNames() {
		err := permit.Truncate(m.disk, name, 0)
		if err == nil {
			err = m.disk.Sync(name)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// LeaveReceipts notes the last acknowledged record on each disk that has not been told of it.
// It leaves the sync to the kernel, since an older receipt is still true. With final, no
// record may follow, and it syncs.
func (j *Journal) LeaveReceipts(final bool) {
	if j.options.ReadOnly {
		return
	}
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	j.mu.Lock()
	targets, l := j.attachedLocked(), receipt{j.state.acknowledged, final}
	j.mu.Unlock()
	j.each(len(targets), func(i int) {
		// A disk that fails here is faulted by that, and the next commit drops it.
		if m := targets[i]; l.at.seq > 0 && m.given != l && m.writeTwin(j.seed.twinOfReceipt(l), final) == nil {
			m.given = l
		}
	})
}
