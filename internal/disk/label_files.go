package disk

import (
	"errors"
	"fmt"
)

const (
	// newLabelFile holds a copy until it is whole, so that a crash while a disk is
	// first labelled leaves either a disk or an empty directory.
	newLabelFile = "label.new"
	// labelRoomBytes is set aside for each copy, to let it grow on a full disk.
	labelRoomBytes = 16 << 10
)

// LabelFiles names the copies of the label, in the order of Probe.Labels.
var LabelFiles = [2]string{"label", "label.copy"}

// WriteLabel makes both copies of the label durable, in the present format. Whenever
// it is cut short, the disk keeps the old label or the new one.
func (d *Disk) WriteLabel(l Label) error {
	raw, err := l.encode()
	if err != nil {
		return err
	}
	d.labelling.Lock()
	defer d.labelling.Unlock()
	probe, err := d.probe()
	if err != nil {
		return err
	}
	if !probe.Same {
		return fmt.Errorf("label %s: %w", d.path, ErrGone)
	}
	_, keeper, err := probe.newestLabel()
	if _, foreign := errors.AsType[*VersionError](err); foreign {
		return fmt.Errorf("label %s: %w", d.path, err)
	}
	if err == nil && !d.labelSynced {
		// A process that was killed may have left this copy in memory only.
		if err := errors.Join(d.Sync(LabelFiles[keeper]), d.SyncDir(".")); err != nil {
			return err
		}
	}
	d.labelSynced = false
	for _, i := range []int{1 - keeper, keeper} {
		if probe.Labels[i] == nil {
			err = d.createLabel(LabelFiles[i], raw)
		} else {
			err = d.overwriteLabel(LabelFiles[i], raw, len(probe.Labels[i]) > len(raw))
		}
		if err != nil {
			return err
		}
	}
	d.outdated.Store(false)
	d.labelSynced = true
	return nil
}

func (d *Disk) createLabel(name string, raw []byte) error {
	if err := d.Create(newLabelFile); err != nil {
		return err
	}
	if err := d.overwriteLabel(newLabelFile, raw, true); err != nil {
		return err
	}
	if err := d.Rename(newLabelFile, name); err != nil {
		return err
	}
	return d.SyncDir(".")
}

// overwriteLabel works in place, which takes no new space.
func (d *Disk) overwriteLabel(name string, raw []byte, trim bool) error {
	if err := d.WriteAt(name, raw, 0); err != nil {
		return err
	}
	if trim {
		if err := d.Truncate(name, int64(len(raw))); err != nil {
			return err
		}
		if err := d.Reserve(name, labelRoomBytes); err != nil && !IsFull(err) {
			return err
		}
	}
	return d.Sync(name)
}

// RemoveLabel durably ends the directory's life as a disk.
func (d *Disk) RemoveLabel() error {
	d.labelling.Lock()
	defer d.labelling.Unlock()
	for _, name := range []string{newLabelFile, LabelFiles[1], LabelFiles[0]} {
		if err := d.Remove(name); err != nil {
			return err
		}
	}
	return d.SyncDir(".")
}
