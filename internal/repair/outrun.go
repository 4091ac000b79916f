package repair

import "github.com/msrfs/msrfs/internal/journal"

// Outrun reports whether some of what is set aside was acknowledged by commits that the
// records lack, and that no one has given up. It reads the disks' notes.
func (r *Repairer) Outrun() bool {
	disks := r.onlineDisks()
	for _, d := range disks {
		rev := r.surveyor.last(d)
		if rev == nil || len(rev.aside) == 0 || journal.WasGivenUp(d) {
			continue
		}
		origins, err := r.Array.Origins(d, disks)
		if err != nil {
			return true
		}
		for id := range rev.aside {
			if origin := origins.Of(id); origin.Noted && origin.Outrun {
				return true
			}
		}
	}
	return false
}
