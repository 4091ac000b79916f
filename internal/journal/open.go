package journal

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/report"
)

func newJournal(o Options) *Journal {
	j := &Journal{options: o, seed: seedOf(o.Volume), epoch: newID(), thinned: true, sizes: newSizes(o.LogBytes)}
	j.parted.Store(true)
	for _, d := range o.Disks {
		j.mirrors = append(j.mirrors, &mirror{disk: d})
	}
	return j
}

// Create gives each disk a durable first log, and a checkpoint of the contents.
func Create(volume disk.VolumeID, disks []*disk.Disk, contents Contents) error {
	j := newJournal(Options{Volume: volume, Disks: disks, Serial: true})
	first := lineage{{j.epoch, 1}}
	f := j.seed.link(cursor{generation: 1}, kindOpening, j.epoch, first.encode(nil))
	j.state = state{head: Mark{cursor: f.cursor, lineage: first}, openings: []frame{f}}
	for _, m := range j.mirrors {
		err := m.prepare()
		if err == nil {
			err = m.disk.WriteSync(logName(f.generation), f.raw, 0)
		}
		if err != nil {
			return fmt.Errorf("starting the journal on %s: %w", m.disk.Path(), err)
		}
		m.attached = true
	}
	return j.WriteCheckpoint(j.state.head, len(disks), contents)
}

// Open finds the newest history among the disks. It writes nothing, and
// attaches none of them.
func Open(o Options) (*Journal, error) {
	j := newJournal(o)
	found := make([]*survey, len(o.Disks))
	j.each(len(found), func(i int) {
		found[i] = surveyDisk(o.Disks[i], j.seed, o.Hint)
		j.mirrors[i].found = found[i]
		j.fitTo(o.Disks[i])
	})
	bridgeAll(found)
	head, found, err := j.chooseHead(found)
	if err != nil {
		return nil, err
	}
	if err := checkEnd(found, head); err != nil {
		if !o.ReadOnly {
			return nil, fmt.Errorf("%w; bring back the volume's other disks, or copy out what is left with msrfs extract", err)
		}
		j.notify(report.EventDataDamaged, "", fmt.Sprintf("%v; showing the volume as of commit %d", err, head.seq))
	}
	for _, v := range found {
		if head.contains(o.Hint.cursor) && slices.Contains(o.Hint.holders, v.disk.ID()) {
			v.owedSeq = o.Hint.seq
		}
	}
	j.state = stateAt(found, head)
	if len(j.state.bases) == 0 {
		return nil, fmt.Errorf("%w of a checkpoint and its log; bring back the volume's other disks", ErrLost)
	}
	return j, nil
}

// bridgeAll lets the disks carry each other over damage until none gets further.
func bridgeAll(found []*survey) {
	type attempt struct {
		v  *survey
		to cursor
	}
	tried := map[attempt]bool{}
	for moved := true; moved; {
		moved = false
		for _, v := range found {
			for _, other := range found {
				if a := (attempt{v, other.tip.cursor}); !tried[a] {
					tried[a] = true
					moved = v.bridge(other.tip) || moved
				}
			}
		}
	}
}

// checkEnd looks for signs that the history went on past head.
func checkEnd(found []*survey, head Mark) error {
	var unread error
	seenEnd := false
	for _, v := range found {
		atHead := v.tip.Same(head)
		later := slices.ContainsFunc(v.checkpoints, func(c checkpoint) bool { return c.at.seq > head.seq+looseRecords })
		if later || atHead && v.goesOnAfter(head) {
			return fmt.Errorf("%w of commit %d, yet %s has traces of later ones", ErrLost, head.seq+1, v.disk.Path())
		}
		// A crash may have left the head on a failing disk alone, so one that is just
		// short of it vouches for the end too.
		seenEnd = seenEnd || v.err == nil && v.tip.seq > 0 && head.beyond(v.tip) <= looseRecords
		if atHead {
			unread = v.err
		}
	}
	if !seenEnd {
		return fmt.Errorf("the end of the journal cannot be read: %w", unread)
	}
	return nil
}

// stateAt collects the logs and checkpoints that belong to head's history.
func stateAt(found []*survey, head Mark) state {
	s := state{head: head}
	for _, generation := range []uint64{head.generation, head.generation - 1} {
		opening, ok := findOpening(found, head, generation)
		if !ok {
			break
		}
		s.openings = slices.Insert(s.openings, 0, opening)
	}
	for _, v := range found {
		// A crash may have left the head on one disk, which may die before it is copied.
		if v.last.cursor == head.cursor {
			s.unsent = new(v.last)
		}
		for _, c := range v.checkpoints {
			if s.hasLog(c.at.generation) && head.contains(c.at) && !slices.ContainsFunc(s.bases, c.same) {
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
	return s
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
