package journal

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// chooseHead returns the end of the history that the volume goes on from.
func (j *Journal) chooseHead(found []*survey) (Mark, error) {
	head, err := newestTip(found)
	if hint := j.options.Hint; err == nil && hint.beyond(head) > looseRecords && head.beyond(hint) <= looseRecords {
		return Mark{}, fmt.Errorf("%w: they end at commit %d, and the volume has been at commit %d", ErrStale, head.seq, hint.seq)
	}
	return head, err
}

// newestTip picks the longest history. Between two that differ only in a loose
// record either is right, and the one on more disks is less to copy.
func newestTip(found []*survey) (Mark, error) {
	var head Mark
	var most int
	var failures []error
	for _, v := range found {
		if errors.Is(v.err, ErrUnknownFormat) {
			return Mark{}, v.err
		}
		failures = append(failures, v.err)
		n := count(found, func(o *survey) bool { return o.tip.Same(v.tip) })
		if cmp.Or(cmp.Compare(v.tip.seq, head.seq), cmp.Compare(n, most)) > 0 {
			head, most = v.tip, n
		}
	}
	if head.seq == 0 {
		return Mark{}, errors.Join(fmt.Errorf("%w of the journal; name more of the volume's disks", ErrLost), errors.Join(failures...))
	}
	var ours, theirs []string
	for _, v := range found {
		if v.tip.beyond(head) > looseRecords {
			theirs = append(theirs, v.disk.Path())
		} else {
			ours = append(ours, v.disk.Path())
		}
	}
	if len(theirs) > 0 {
		return Mark{}, fmt.Errorf("%w, which cannot be merged: %s on one side, %s on the other. "+
			"Move one side away and mount the other. Save what you need of the first with msrfs extract, "+
			"then empty its disks to have them rebuilt", ErrDiverged, strings.Join(ours, ", "), strings.Join(theirs, ", "))
	}
	return head, nil
}

// vet refuses a disk that may hold acknowledged records which this history lacks.
func (j *Journal) vet(v *survey) error {
	head, path := j.Head(), v.disk.Path()
	switch {
	case errors.Is(v.err, ErrUnknownFormat):
		return v.err
	case v.tip.beyond(head) <= looseRecords:
		return nil
	case head.beyond(v.tip) <= looseRecords:
		return fmt.Errorf("%s: %w: unmount, and mount again with this disk among those named", path, ErrAhead)
	}
	return fmt.Errorf("%s: %w, which cannot be merged: save what you need of its side with msrfs extract, "+
		"then empty it to have it rebuilt", path, ErrDiverged)
}

// dropLoose takes away the record that a crash left on this disk and that the
// history went on without, and any checkpoint that includes it.
func (j *Journal) dropLoose(m *mirror, v *survey) error {
	head := j.Head()
	for _, c := range v.checkpoints {
		if !head.contains(c.at) {
			if err := m.blank(checkpointName(c.at.generation), 0); err != nil {
				return err
			}
		}
	}
	if head.contains(v.tip.cursor) {
		return nil
	}
	return m.blank(logName(v.tip.generation), v.tip.start)
}
