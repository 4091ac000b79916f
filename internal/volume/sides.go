package volume

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/journal"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/metadata"
)

// SplitError refuses disks whose sides have each changed files. Its steps lead on.
type SplitError struct{ report.Finding }

func (e *SplitError) Error() string { return e.Message }

func (e *SplitError) Unwrap() error { return journal.ErrDiverged }

// parting is what Open learned of the volume's sides.
type parting struct {
	// split is set when the volume is only looked at, and no side was named.
	split *SplitError
	// needless means that a side to keep was named, and there was no split.
	needless bool
}

// openSide opens the store on the side that is to be kept. A mere look at split disks
// goes by the first side, and reports the split.
func (v *Volume) openSide(o metadata.Options) (err error) {
	keep := v.options.Keep
	if o.Keep, err = findKept(keep, o.Disks); err != nil {
		return err
	}
	v.store, err = metadata.Open(o)
	split, isSplit := errors.AsType[*journal.SplitError](err)
	if !isSplit {
		v.parting.needless = err == nil && keep != "" && len(v.engine().OtherSides()) == 0
		return err
	}
	var paths []string
	for _, d := range o.Disks {
		paths = append(paths, d.Path())
	}
	refusal := &SplitError{report.Finding{Gravity: report.Blocked, Message: split.Error(), Steps: choices(split.Sides, v.allPaths(paths))}}
	if keep != "" {
		refusal.Message += fmt.Sprintf(". --keep %s settles nothing, since that disk does not have the changes of just one side", keep)
	}
	if keep != "" || !v.options.ReadOnly || !v.options.NoLock {
		return refusal
	}
	o.Keep, v.parting.split = split.Sides[0].ID, refusal
	if v.store, err = metadata.Open(o); err != nil {
		return refusal
	}
	return nil
}

// findKept returns the id of the disk at a path, or 0 for no path.
func findKept(path string, disks []*disk.Disk) (disk.ID, error) {
	if path == "" {
		return 0, nil
	}
	var paths []string
	for _, d := range disks {
		if d.Path() == path || !disk.IsRemote(path) && sameDirectory(d.Path(), path) {
			return d.ID(), nil
		}
		paths = append(paths, d.Path())
	}
	return 0, fmt.Errorf("--keep %s names none of the volume's disks that are at hand: %s. Give one of those, or connect that disk and name it among the others too",
		path, strings.Join(paths, ", "))
}

func sameDirectory(a, b string) bool {
	a, errA := filepath.EvalSymlinks(a)
	b, errB := filepath.EvalSymlinks(b)
	return errA == nil && errB == nil && a == b
}

// allPaths returns the paths that the volume was opened with, and then more.
func (v *Volume) allPaths(more []string) []string {
	paths := slices.Clone(v.options.Disks)
	for _, path := range more {
		if !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths
}

// choices lists the ways out of a split. Each names every disk, since the shards from
// before the split lie on all sides.
func choices(sides []journal.Side, paths []string) (steps []report.Step) {
	for _, s := range sides {
		steps = append(steps, report.Step{
			Why:     "To copy out the files of the side with " + s.Paths[0] + ", changing nothing:",
			Command: slices.Concat([]string{"extract", "--keep", s.Paths[0], "--to", report.Directory}, paths),
		})
	}
	for _, s := range sides {
		steps = append(steps, keepStep(s.Paths[0], paths))
	}
	return steps
}

func keepStep(keep string, paths []string) report.Step {
	return report.Step{
		Why:     "To go on with the side with " + keep + ", and give up what only the others changed:",
		Command: slices.Concat([]string{"mount", "--keep", keep}, paths, []string{report.MountPoint}),
	}
}

// LacksCommits reports whether the shards show that the records have lost commits. Those
// of a side that is not kept do not count.
func (v *Volume) LacksCommits() bool { return len(v.engine().OtherSides()) == 0 && v.repairer.Outrun() }

// sideFindings reports the sides that this one cannot take in.
func (v *Volume) sideFindings() (findings []report.Finding) {
	if v.parting.split != nil {
		return []report.Finding{v.parting.split.Finding}
	}
	if v.parting.needless {
		findings = append(findings, report.Finding{Gravity: report.Caution, Message: "--keep " + v.options.Keep +
			" was not needed, since the disks are not split. Leave it out, or it will settle a later split unasked"})
	}
	view := v.pool.View()
	var paths []string
	for _, m := range view.Those(pool.Member.Online) {
		paths = append(paths, m.Path)
	}
	others := v.engine().OtherSides()
	if !v.options.ReadOnly {
		// Another disk has taken the place of such a one.
		others = slices.DeleteFunc(others, func(s journal.Side) bool { return slices.Contains(paths, s.Paths[0]) })
	}
	for _, s := range others {
		paths = append(paths, s.Paths...)
	}
	for _, s := range others {
		findings = append(findings, v.otherSide(s, paths[0], v.allPaths(paths)))
	}
	return append(findings, v.heldReshape(view)...)
}

func (v *Volume) otherSide(s journal.Side, ours string, paths []string) report.Finding {
	f := report.Finding{Gravity: report.Reduced, Disk: s.Paths[0]}
	unmount := report.Step{Why: "Sides are joined only by a mount, so unmount first:", Command: []string{"unmount", report.MountPoint}}
	switch {
	case v.options.ReadOnly:
		f.Message = fmt.Sprintf("the disks were mounted apart. This is the side with %s, which lacks the changes on %v", v.options.Keep, s)
		f.Steps = []report.Step{keepStep(v.options.Keep, paths)}
	case s.Ahead:
		f.Gravity, f.Message = report.Blocked, fmt.Sprintf("%v was mounted apart, and has changes of files that the mounted disks lack. Nothing is lost", s)
		f.Steps = []report.Step{unmount, {Why: "Then mount all the disks together:", Command: slices.Concat([]string{"mount"}, paths, []string{report.MountPoint})}}
	default:
		f.Message = fmt.Sprintf("%v was mounted apart, and files have changed both there and here. The two cannot be merged", s)
		f.Steps = append([]report.Step{unmount}, choices([]journal.Side{{Paths: []string{ours}}, s}, paths)...)
	}
	return f
}

// heldReshape reports a reshape that waits because it would move data.
func (v *Volume) heldReshape(view *pool.View) []report.Finding {
	code := view.Code
	if !v.admit.MayRecord() || v.admit.MayDestroy() || !slices.ContainsFunc(v.catalog.Snapshot().List(), func(s catalog.Segment) bool { return s.Code != code }) {
		return nil
	}
	command := []string{"reshape", report.MountPoint, "--data", fmt.Sprint(code.K), "--parity", fmt.Sprint(code.N - code.K), "--code", string(code.Family), "--helpers", fmt.Sprint(code.D)}
	return []report.Finding{{
		Gravity: report.Caution,
		Message: "the reshape waits, since the disks that are away could be in use elsewhere. It goes on when they return or a file changes",
		Steps:   []report.Step{{Why: "To go on with it regardless:", Command: command}},
	}}
}

// heldRemnants reports segments that cannot be made whole until something is destroyed. One
// that lacks too many shards has to be rewritten or freed, and a spare copy of one shard may
// occupy the disk that another needs. It is for a volume with no damaged file.
func (v *Volume) heldRemnants(workStopped bool) []report.Finding {
	view := v.pool.View()
	remnant := func(s catalog.Segment) bool {
		return len(v.array.Unreadable(s.Info)) > 0 || workStopped && s.Present(view.Online) < s.Code.N && len(v.array.Misplaced(s.Info)) > 0
	}
	if !v.admit.MayRecord() || v.admit.MayDestroy() || !slices.ContainsFunc(v.catalog.Snapshot().List(), remnant) {
		return nil
	}
	return []report.Finding{{
		Gravity: report.Reduced,
		Message: "some segments cannot be made whole unless spare shards are deleted. Those are kept, since the disks that are away could be in use elsewhere",
		Steps:   []report.Step{{Why: "If those disks are not in use, change any file, as with touch. The work then goes on."}},
	}}
}
