package repair

import (
	"fmt"
	"path"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/msrfs/msrfs/internal/disk"
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
	"github.com/msrfs/msrfs/internal/segment"
)

// SetAside counts the shards that are set aside on a disk, in whole or in part, and
// their bytes.
func (r *Repairer) SetAside(id disk.ID) (shards int, bytes int64) {
	if rev := r.surveyor.last(r.Pool.Disk(id)); rev != nil {
		for _, stray := range rev.aside {
			shards, bytes = shards+1, bytes+stray.bytes
		}
	}
	return shards, bytes
}

// Unlisted returns the online disks whose last listing failed, and those that have had none yet.
func (r *Repairer) Unlisted() (failed, pending []disk.ID) {
	for _, d := range r.onlineDisks() {
		if rev := r.surveyor.last(d); rev == nil {
			pending = append(pending, d.ID())
		} else if rev.err != nil {
			failed = append(failed, d.ID())
		}
	}
	return failed, pending
}

// Findings says what the listings of the online disks, and the reads, have shown. A disk
// that has had no listing is for the caller to report.
func (r *Repairer) Findings() (found []report.Finding) {
	for _, m := range r.Pool.View().Those(pool.Member.Online) {
		add := func(gravity report.Gravity, message string, steps ...report.Step) {
			found = append(found, report.Finding{Gravity: gravity, Disk: m.Path, Message: message, Steps: steps})
		}
		lookAgain := report.Step{Why: "Then have the disks looked at again:", Command: []string{"wait", report.MountPoint}}
		chown := report.Step{Why: fmt.Sprintf("Give %s and its files to the user who runs msrfs, with `chown -R`.", path.Join(m.Path, segment.Dir))}
		if disk.IsRemote(m.Path) {
			chown.Why = fmt.Sprintf("On its own machine, give the files of %s to the user whom ssh logs in as, with `chown -R`.", m.Path)
		}
		switch rev := r.surveyor.last(m.Disk); {
		case rev == nil:
		case disk.IsDenied(rev.err):
			add(report.Blocked, fmt.Sprintf("the shards on %s cannot be listed: %v; chown them", m.Path, rev.err), chown, lookAgain)
		case rev.err != nil:
			add(report.Reduced, fmt.Sprintf("the shards on %s cannot be listed: %v", m.Path, rev.err),
				report.Step{Why: "Try again:", Command: lookAgain.Command},
				report.Step{Why: "If that fails too, replace the disk:", Command: []string{"replace", report.MountPoint, m.Path, report.NewDisk}})
		}
		if shards, refusal := r.Array.Denied(m.Disk); shards > 0 {
			add(report.Blocked, fmt.Sprintf("%s on %s cannot be opened, which is no damage: %v; chown the shards",
				english.Plural(shards, "shard", ""), m.Path, refusal), chown, lookAgain)
		}
		if shards, bytes := r.SetAside(m.ID); shards > 0 {
			add(report.Caution, fmt.Sprintf("%s in %s on %s is set aside: these records do not explain it, and it may belong to a newer or another version of the volume",
				humanize.IBytes(uint64(bytes)), english.Plural(shards, "shard", ""), m.Path),
				r.discardStep(m))
		}
	}
	return found
}

// discardStep holds back the command while a disk is away, which may have the records
// that name the shards.
func (r *Repairer) discardStep(m pool.Member) report.Step {
	if v := r.Pool.View(); v.Count(pool.Member.Online) < len(v.Members) {
		return report.Step{Why: "Keep what is set aside until every disk is back or replaced, since one that is away may explain it."}
	}
	return report.Step{Why: "If no file is missing, and no other version is wanted, free the space:", Command: []string{"discard", report.MountPoint, m.Path}}
}
