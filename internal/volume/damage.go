package volume

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/catalog"
	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
	"github.com/msrfs/msrfs/metadata"
)

const (
	maxDamagedPaths = 10000
	// A list that took longer than quickListing is kept for listingRest times as long.
	quickListing = time.Second
	listingRest  = 10
)

// damageList is the last list of damaged files. Making one reads every directory.
type damageList struct {
	mu         sync.Mutex
	paths      []string
	count      int
	generation uint64
	until      time.Time
}

func isDenied(m pool.Member) bool { return m.Cause() == report.CauseDenied }

// outOfReach reports whether a segment lacks nothing but the disks that refuse this user.
func (v *Volume) outOfReach(view *pool.View, in *segment.Info) bool {
	if view.Count(isDenied) == 0 || len(v.array.Unreadable(in)) == 0 {
		return false
	}
	seen := v.array.Seen(in)
	return seen.Margin(view.Online) < 0 && seen.Margin(func(id disk.ID) bool {
		m, _ := view.Member(id)
		return m.Online() || isDenied(m)
	}) >= 0
}

// damagedIn returns the bytes of a segment that no change of permissions would bring back.
func (v *Volume) damagedIn(view *pool.View, in *segment.Info) []segment.Range {
	if v.outOfReach(view, in) {
		return in.Lost
	}
	return v.array.Unreadable(in)
}

// reachFindings speaks for the files that are not called damaged for that reason.
func (v *Volume) reachFindings() []report.Finding {
	view := v.pool.View()
	if view.Count(isDenied) == 0 || !slices.ContainsFunc(v.catalog.Snapshot().List(), func(s catalog.Segment) bool { return v.outOfReach(view, s.Info) }) {
		return nil
	}
	return []report.Finding{{Gravity: report.Blocked, Message: "some files cannot be read while permission is denied on their disks, which is no damage"}}
}

// damagedFiles names the files with bytes that cannot be read now.
func (v *Volume) damagedFiles(view *pool.View, segments []catalog.Segment) (paths []string, count int, err error) {
	last := &v.damage
	last.mu.Lock()
	defer last.mu.Unlock()
	start := time.Now()
	if start.Before(last.until) && last.generation == view.Generation {
		return last.paths, last.count, nil
	}
	files := map[metadata.Ino]struct{}{}
	add := func(ino metadata.Ino) { files[ino] = struct{}{} }
	err = v.audit.EachFlawedFile(add)
	for _, s := range segments {
		if unreadable := v.damagedIn(view, s.Info); len(unreadable) > 0 && err == nil {
			err = v.audit.EachFileIn(s.ID, unreadable, add)
		}
	}
	if len(files) > 0 && err == nil {
		paths, err = v.tree.Paths(slices.Sorted(maps.Keys(files)), maxDamagedPaths)
	}
	paths = append([]string{}, paths...)
	slices.Sort(paths)
	count = max(len(files), len(paths))
	if took := time.Since(start); took > quickListing && count > 0 && err == nil {
		last.paths, last.count, last.generation, last.until = paths, count, view.Generation, time.Now().Add(listingRest*took)
	}
	return paths, count, err
}
