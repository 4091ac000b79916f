package volume

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/stripelog"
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

// damagedFiles names the files with bytes that cannot be read now.
func (v *Volume) damagedFiles(view *pool.View, segments []stripelog.Segment) (paths []string, count int, err error) {
	last := &v.damage
	last.mu.Lock()
	defer last.mu.Unlock()
	start := time.Now()
	if start.Before(last.until) && last.generation == view.Generation {
		return last.paths, last.count, nil
	}
	files := map[metadata.Ino]struct{}{}
	add := func(ino metadata.Ino) { files[ino] = struct{}{} }
	err = v.log.EachFlawedFile(add)
	for _, s := range segments {
		if unreadable := v.array.Unreadable(s.Info); len(unreadable) > 0 && err == nil {
			err = v.log.EachFileIn(s.ID, unreadable, add)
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
