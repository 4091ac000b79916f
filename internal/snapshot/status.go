package snapshot

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/dustin/go-humanize"

	"github.com/msrfs/msrfs/internal/history"
	"github.com/msrfs/msrfs/internal/report"
)

const (
	// A volume with under one part in fullShare free counts as full.
	fullShare = 20
	// A status reads at most adviceLooks old values to choose the snapshots that it names.
	adviceLooks = 50_000
)

// adviceCache has the snapshots that were last chosen, and how things stood then.
type adviceCache struct {
	mu       sync.Mutex
	standing [3]int64
	names    []string
	frees    int64
}

// Count sums the snapshots up.
func (k *Keeper) Count() report.Snapshots {
	_, sum := k.census()
	return sum
}

func (k *Keeper) census() (visible []history.Snapshot, sum report.Snapshots) {
	all, _ := history.All(k.records()) // a failure of the index has a finding of its own
	for _, s := range all {
		if s.Deleted {
			sum.Deleting++
		}
	}
	visible = slices.DeleteFunc(all, func(s history.Snapshot) bool { return !s.Visible() })
	sum.Count = len(visible)
	return visible, sum
}

// Findings says what is to be done about them.
func (k *Keeper) Findings(room report.Space, full bool) (findings []report.Finding) {
	if w, begun, _ := k.rewrite(); begun && w.Incoming != (history.ID{}) && k.seat.vacant() {
		findings = append(findings, report.Finding{
			Gravity: report.Caution,
			Message: "a receive was interrupted, and the volume shows its files as they were before. What has arrived is kept for the next `msrfs replicate`, until a file is changed or a snapshot is taken here",
			Steps:   []report.Step{{Why: "To give that up, and free its room:", Command: []string{"receive", "--abort", report.MountPoint}}},
		})
	}
	if err := k.schedule.failure.Load(); err != nil && *err != nil {
		findings = append(findings, report.Finding{Gravity: report.Caution, Message: "the automatic snapshot that is due could not be taken: " + (*err).Error()})
	}
	if !full && room.FreeBytes >= room.TotalBytes/fullShare {
		return findings
	}
	switch all, sum := k.census(); {
	case len(all) == 0 || sum.Deleting > 0:
	case room.SnapshotBytes > room.FreeBytes:
		names, frees := k.advise(all, room.SnapshotBytes)
		findings = append(findings, report.Finding{
			Gravity: report.Caution,
			Message: fmt.Sprintf("the volume is nearly full, and snapshots hold %s that no file has any more", humanize.IBytes(uint64(room.SnapshotBytes))),
			Steps: []report.Step{{
				Why:     fmt.Sprintf("To free at least %s:", humanize.IBytes(uint64(frees))),
				Command: report.DeleteSnapshots(names),
			}},
		})
	case full:
		findings = append(findings, report.Finding{
			Gravity: report.Caution, Message: "snapshots keep the room of any file that they have, and of its records",
			Steps: []report.Step{{Why: "To let deleted files go, begin with the oldest:", Command: report.DeleteSnapshots([]string{all[0].Name})}},
		})
	}
	return findings
}

// advise chooses few snapshots whose deletion frees half of what all hold.
func (k *Keeper) advise(all []history.Snapshot, heldBytes int64) (names []string, frees int64) {
	c := &k.advice
	c.mu.Lock()
	defer c.mu.Unlock()
	if standing := [3]int64{heldBytes, int64(len(all)), int64(all[len(all)-1].Number)}; standing != c.standing {
		chosen, frees := k.heaviest(all, heldBytes/2)
		if frees < heldBytes/2 {
			chosen, frees = k.oldest(all, heldBytes/2)
		}
		c.standing, c.names, c.frees = standing, nil, frees
		for _, s := range chosen {
			c.names = append(c.names, s.Name)
		}
	}
	return c.names, c.frees
}

// heaviest goes by what each holds alone. Here and in oldest, one that cannot be weighed counts as empty.
func (k *Keeper) heaviest(all []history.Snapshot, wanted int64) (chosen []history.Snapshot, frees int64) {
	used := map[history.Number]int64{}
	for i, s := range all {
		used[s.Number], _, _ = k.weigh(k.closing, all, i, i+1, adviceLooks/len(all))
	}
	for _, s := range slices.SortedStableFunc(slices.Values(all), func(a, b history.Snapshot) int { return cmp.Compare(used[b.Number], used[a.Number]) }) {
		if chosen, frees = append(chosen, s), frees+used[s.Number]; frees >= wanted {
			break
		}
	}
	return chosen, frees
}

// oldest is for data that several snapshots share. It takes ever more, as far as it can weigh them.
func (k *Keeper) oldest(all []history.Snapshot, wanted int64) (chosen []history.Snapshot, frees int64) {
	for n, left := 1, adviceLooks; ; n = min(n+1+n/4, len(all)) {
		bytes, looks, _ := k.weigh(k.closing, all, 0, n, adviceLooks)
		if left -= looks / 4; bytes >= wanted || n == len(all) || left <= 0 {
			return all[:n], bytes
		}
	}
}
