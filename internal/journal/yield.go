package journal

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	// givenUpSuffix marks the files of a history that a person gave up. Nothing reads them.
	givenUpSuffix = ".given-up"
	// They are kept on a disk that has givenUpRoom times their size free.
	givenUpRoom = 8
	// maxOthers bounds the sides that are remembered.
	maxOthers = 256
)

// Others returns the sides that are known to have changes which this history lacks.
func (j *Journal) Others() []Side {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.others)
}

// vet refuses a disk that may hold acknowledged changes which this history lacks.
func (j *Journal) vet(v *survey) error {
	head, path := j.Head(), v.disk.Path()
	if errors.Is(v.err, ErrUnknownFormat) || disk.IsDenied(v.err) {
		return v.err
	}
	apart := v.tip.beyond(head) > looseRecords
	// Having gone on without a loose change, the disk's side may have trimmed its data away.
	disowned := head.beyond(v.tip) <= looseRecords && head.changesBeyond(v.tip) > 0 && head.mayBeLooseChange()
	unsure := apart && hidesRecords([]*survey{v}, v.tip)
	if !apart || !v.tip.ChangedSince(head) && !disowned && !unsure {
		j.noteSide(v.disk, nil)
		return nil
	}
	if v.err != nil && !v.tip.ChangedSince(head) {
		return fmt.Errorf("reading the journal on %s: %w", path, v.err)
	}
	side := Side{Paths: []string{path}, ID: v.disk.ID(), Ahead: !head.ChangedSince(v.tip) && !unsure}
	if j.noteSide(v.disk, &side); side.Ahead {
		return fmt.Errorf("%s: %w: unmount, and mount again with this disk among those named", path, ErrAhead)
	}
	return fmt.Errorf("%s: %w, which cannot be merged: unmount, and choose a side with `msrfs mount --keep`", path, ErrDiverged)
}

// noteSide remembers the side that a disk is on, or with nil that it is on this one.
func (j *Journal) noteSide(d *disk.Disk, side *Side) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.others = slices.DeleteFunc(j.others, func(s Side) bool { return s.ID == d.ID() })
	if side != nil && len(j.others) < maxOthers {
		j.others = append(j.others, *side)
	}
}

// dropLoose takes from a vetted disk the records that this history went on without:
// all, if its side yields, and else the one that a crash left and any checkpoint of it.
func (j *Journal) dropLoose(m *mirror, v *survey) error {
	head := j.Head()
	if v.tip.beyond(head) > looseRecords || head.forgets(v.tip) {
		return j.yield(m, v)
	}
	drop := func(name string, at cursor, off int64) error {
		permit, err := gate.Ask(name+" on "+m.disk.Path(),
			gate.Medium.Says("the disk has at most a loose record to itself", v.tip.beyond(head) <= looseRecords),
			gate.Record.Says("the history went on without it", !head.contains(at)))
		if err != nil {
			return err
		}
		if err := m.forgetTwins(permit); err != nil {
			return err
		}
		return m.blank(permit, name, off)
	}
	for _, c := range v.allCheckpoints() {
		if !head.contains(c.at) {
			if err := drop(checkpointName(c.at.generation), c.at, 0); err != nil {
				return err
			}
		}
	}
	if head.contains(v.tip.cursor) {
		return nil
	}
	return drop(logName(v.tip.generation), v.tip.cursor, v.tip.start)
}

// yield empties the journal of a disk whose side changed no file, and v with it. Of one
// older than this history remembers that is only likely, so its files are set aside.
func (j *Journal) yield(m *mirror, v *survey) error {
	kept := j.checkKept(m)
	permit, err := gate.Ask("the journal on "+m.disk.Path(),
		gate.Medium.Says("its lineage shows no change of files", !v.tip.ChangedSince(j.Head())),
		gate.Copy.Says("the history that replaces it is whole and durable", kept == nil))
	if err != nil {
		return errors.Join(err, kept)
	}
	forgotten := j.Head().forgets(v.tip)
	if err := m.empty(permit, v.tip, forgotten); err != nil {
		return err
	}
	*v = *surveyDisk(m.disk, j.seed, Mark{})
	if !forgotten {
		j.notify(report.EventDiskOnline, m.disk.Path(), "the disk was mounted apart from the others, where no file changed, and rejoins them")
	}
	return nil
}

// GiveUpOthers empties the journal of every disk that Open found on a side other than
// the one to keep. They can then be attached. Their shards are not touched.
func (j *Journal) GiveUpOthers() error {
	j.upkeep.Lock()
	defer j.upkeep.Unlock()
	if j.options.ReadOnly || len(j.Others()) == 0 {
		return nil
	}
	head, kept := j.Head(), j.checkKept(nil)
	permit, err := gate.Ask("the other side's journal",
		gate.Command.Says("a side to keep was named", j.options.Keep != 0),
		gate.Copy.Says("the history to keep is whole and durable", kept == nil))
	if err != nil {
		return errors.Join(kept, err)
	}
	j.mu.Lock()
	j.others = nil
	j.mu.Unlock()
	for _, m := range j.sources(nil) {
		v := m.found
		if v == nil || v.tip.beyond(head) <= looseRecords {
			continue
		}
		m.found = nil
		// A disk that fails here stays on its side, and the others go on.
		if err := m.empty(permit, v.tip, true); err != nil {
			j.noteSide(m.disk, &Side{Paths: []string{m.disk.Path()}, ID: m.disk.ID()})
			j.notify(report.EventWorkFailed, m.disk.Path(), "giving up the disk's history: "+err.Error())
		} else {
			j.notify(report.EventDiskOnline, m.disk.Path(), "the history that the disk had apart from the others was given up")
		}
	}
	return nil
}

// WasGivenUp reports whether a disk still has the files of a history that was given up.
func WasGivenUp(d *disk.Disk) bool {
	files, _ := d.List(Dir)
	return slices.ContainsFunc(files, func(f disk.Entry) bool { return strings.HasSuffix(f.Name, givenUpSuffix) })
}

// checkKept makes this history durable on the disks that hold it, and reads it through
// without one disk's help. The caller holds upkeep.
func (j *Journal) checkKept(without *mirror) error {
	j.mu.Lock()
	s, attached := j.state, j.attachedLocked()
	j.mu.Unlock()
	others := newJournal(Options{Volume: j.options.Volume, Key: j.options.Key})
	others.state = s
	for _, m := range j.sources(without) {
		apart := m.found != nil && m.found.tip.beyond(s.head) > looseRecords
		if slices.Contains(attached, m) || !apart && m.syncFiles() == nil {
			others.mirrors = append(others.mirrors, &mirror{disk: m.disk})
		}
	}
	return others.Restore(s.head, func() Apply { return func([]Change) error { return nil } })
}

// syncFiles makes durable what a process that was killed may have left unsynced.
func (m *mirror) syncFiles() error {
	files, err := m.disk.List(Dir)
	for _, f := range files {
		err = errors.Join(err, m.disk.Sync(Dir+"/"+f.Name))
	}
	return err
}

// empty leaves a disk with no history. The checkpoints go first and the tip's log last,
// so after a crash the disk is still on its side, but that side cannot win through it.
// With setAside the files are renamed instead, if the disk has room to spare.
func (m *mirror) empty(permit gate.Permit, tip Mark, setAside bool) error {
	d := m.disk
	if err := m.prepare(); err != nil {
		return err
	}
	if err := m.forgetTwins(permit); err != nil {
		return err
	}
	names := []string{checkpointName(0), checkpointName(1), logName(tip.generation + 1), logName(tip.generation)}
	if setAside {
		var bytes int64
		for _, name := range names {
			bytes += m.space.taken(name)
		}
		probe, err := d.Probe()
		setAside = err == nil && probe.FreeBytes >= givenUpRoom*bytes
	}
	for _, name := range names {
		var err error
		if setAside && m.space.taken(name) > 0 {
			err = errors.Join(permit.Do(func() error { return d.Rename(name, name+givenUpSuffix) }), d.SyncDir(Dir))
		} else {
			err = errors.Join(permit.Truncate(d, name, 0), d.Sync(name))
		}
		if err != nil {
			return err
		}
	}
	return m.prepare()
}
