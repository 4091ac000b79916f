package journal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/seal"
)

func newJournal(o Options) *Journal {
	j := &Journal{options: o, seed: seedOf(o.Volume, o.Key), epoch: newID(), leftBehind: true, sizes: newSizes(o.LogBytes)}
	j.parted.Store(true)
	for _, d := range o.Disks {
		j.mirrors = append(j.mirrors, &mirror{disk: d})
	}
	return j
}

// Create gives each disk a durable first log, and a checkpoint of the contents.
func Create(volume disk.VolumeID, key *seal.Key, disks []*disk.Disk, contents Contents) error {
	j := newJournal(Options{Volume: volume, Key: key, Disks: disks, Serial: true})
	first := lineage{{j.epoch, 1}}
	f := j.seed.link(cursor{generation: 1}, kindOpening, j.epoch, first.encode(nil))
	j.state = state{head: Mark{cursor: f.cursor, lineage: first}, openings: []frame{f}}
	for _, m := range j.mirrors {
		err := m.prepare()
		if err == nil {
			err = m.disk.WriteSync(logName(f.generation), f.raw, 0)
		}
		if err == nil {
			err = errors.Join(m.createTwins(), m.writeTwin(twinOf(f), true))
		}
		if err != nil {
			return fmt.Errorf("starting the journal on %s: %w", m.disk.Path(), err)
		}
		m.attached = true
	}
	return j.WriteCheckpoint(j.state.head, len(disks), contents)
}

// Open finds the newest history among the disks. It writes nothing, and
// attaches none of them. Records that no disk has sound are missed only when they are read.
func Open(o Options) (*Journal, error) {
	j := newJournal(o)
	found := make([]*survey, len(o.Disks))
	j.each(len(found), func(i int) {
		found[i] = j.mirrors[i].survey(j.seed, o.Hint)
		j.mirrors[i].found = found[i]
		j.fitTo(o.Disks[i])
	})
	reachEnds(found, Mark{}, o.Hint)
	all := slices.Clone(found)
	head, found, err := j.chooseHead(found)
	if err != nil {
		return nil, err
	}
	for _, v := range found {
		if head.contains(o.Hint.cursor) && slices.Contains(o.Hint.holders, v.disk.ID()) {
			v.owedSeq = o.Hint.seq
		}
	}
	j.state = stateAt(found, head)
	if disk.IsDenied(j.state.unread) {
		return nil, denied(j.state.unread)
	}
	if o.ReadOnly {
		j.lacking = lackingAt(all, j.state)
	}
	return j, nil
}

func denied(err error) error {
	return fmt.Errorf("%w. The journal may well be sound: run this as the user who owns its files, or as root", err)
}

// unreadEnd returns why the history may go on past head, or nil if some disk shows that
// it does not. A crash may have left the head on a failing disk alone, so one that is
// just short of it will do.
func unreadEnd(found []*survey, head Mark) (unread error) {
	for _, v := range found {
		if v.tip.seq == 0 || head.beyond(v.tip) > looseRecords {
			continue
		}
		err := v.hidesEnd()
		if err == nil {
			return nil
		}
		if !disk.IsDenied(unread) {
			unread = err
		}
	}
	return unread
}

// stateAt collects the logs and checkpoints that belong to head's history.
func stateAt(found []*survey, head Mark) state {
	s := state{head: head, unread: unreadEnd(found, head)}
	for _, v := range found {
		// A crash may have left the head on one disk, which may die before it is copied.
		if v.last.cursor == head.cursor {
			s.unsent = new(v.last)
		}
		if head.contains(v.receipt.at) && v.receipt.at.seq > s.acknowledged.seq {
			s.acknowledged = v.receipt.at
		}
		for _, c := range v.allCheckpoints() {
			if head.generation-c.at.generation <= 1 && head.contains(c.at) && !slices.ContainsFunc(s.bases, c.same) {
				s.bases = append(s.bases, c)
			}
		}
	}
	copies := func(c checkpoint) int {
		return count(found, func(v *survey) bool { return v.hasCheckpoint(c) })
	}
	slices.SortStableFunc(s.bases, func(a, b checkpoint) int {
		return cmp.Or(cmp.Compare(b.at.generation, a.at.generation), cmp.Compare(copies(b), copies(a)))
	})
	s.openings = s.findOpenings(found)
	if len(s.bases) == 0 {
		for _, f := range slices.Backward(s.openings) {
			s.bases = append(s.bases, headless(f.generation))
		}
	}
	return s
}

func (s state) findOpenings(found []*survey) []frame {
	generation := s.head.generation
	last, ok := findOpening(found, s.head, generation)
	if !ok {
		last.cursor = cursor{generation: generation}
		for _, v := range found {
			if v.turn.generation == generation {
				last.seq = max(last.seq, v.turn.seq)
			}
		}
		last.seq = min(cmp.Or(last.seq, s.head.seq), s.head.seq)
	}
	before, ok := findOpening(found, s.head, generation-1)
	if !ok {
		if !slices.ContainsFunc(s.bases, func(c checkpoint) bool { return c.at.generation < generation }) {
			return []frame{last}
		}
		before.cursor = cursor{generation: generation - 1, seq: 1}
	}
	return []frame{before, last}
}

func findOpening(found []*survey, head Mark, generation uint64) (frame, bool) {
	for _, v := range found {
		for _, f := range v.openings {
			if f.generation == generation && head.contains(f.cursor) {
				return f, true
			}
		}
	}
	return frame{}, false
}

func count(found []*survey, match func(*survey) bool) int {
	n := 0
	for _, v := range found {
		if match(v) {
			n++
		}
	}
	return n
}
