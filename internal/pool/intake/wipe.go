package intake

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/gate"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/segment"
)

// bookkeeping lists the files at the top of a disk that hold no data, but for its label.
var bookkeeping = []string{disk.BallastFile, segment.ProgressFile}

// Wipe ends a directory's life as a disk of a volume, given one reason why its journal
// is not needed. It deletes no shard: the sweep has deleted each that it could prove to
// have a durable copy, so one that is left may be the last. Such a directory, like one
// with a file that msrfs did not put there, is left whole and stays a former disk.
func Wipe(d *disk.Disk, volume disk.VolumeID, reasons ...gate.Reason) error {
	probe, err := d.Probe()
	if err != nil {
		return err
	}
	var files [3][]disk.Entry
	for i, dir := range []string{".", segment.Dir, journal.Dir} {
		if files[i], err = d.List(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	top, shards, logs := files[0], files[1], files[2]
	label, _, err := probe.Label()
	unexplained := slices.ContainsFunc(top, func(f disk.Entry) bool {
		return !disk.Ignorable(f.Name) && !slices.Contains(disk.LabelFiles[:], f.Name) && !slices.Contains(bookkeeping, f.Name)
	})
	permit, err := gate.Ask(fmt.Sprint("what is on ", d.Path()), append(reasons,
		gate.Medium.Says("it carries this disk's label", probe.Same && (probe.Empty || err == nil && label.Volume == volume && label.Disk == d.ID())),
		gate.Medium.Says("it holds no shard, and no file of another's", len(shards) == 0 && !unexplained),
	)...)
	if err != nil {
		return err
	}
	// Removing the directory of shards comes first, and fails if it hides anything.
	doomed := []string{segment.Dir}
	for _, f := range logs {
		doomed = append(doomed, path.Join(journal.Dir, f.Name))
	}
	for _, name := range slices.Concat(doomed, []string{journal.Dir}, bookkeeping) {
		if err := permit.Remove(d, name); err != nil {
			return err
		}
	}
	// A crash must not leave files with no label, which a mount takes for a stranger's.
	if err := d.SyncDir("."); err != nil {
		return err
	}
	return permit.RemoveLabel(d)
}
