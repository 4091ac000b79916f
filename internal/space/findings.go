package space

import (
	"github.com/msrfs/msrfs/internal/pool"
	"github.com/msrfs/msrfs/internal/report"
)

// Full reports whether the volume is, or nearly so. deadBytes is what compaction could still free.
func (k *Keeper) Full(deadBytes int64) bool { return k.FreeBytes()+deadBytes < k.ShardBytes() }

// Findings names the disks that are full, or the volume if all of them are. Being full harms
// no data, so it is only a caution.
func (k *Keeper) Findings(deadBytes int64, hasSnapshots bool) (findings []report.Finding) {
	l := k.now()
	takers := l.Those(pool.Member.TakesShards)
	if len(takers) < l.Code.K {
		return nil
	}
	add := report.Step{Why: "Or give the volume another disk:", Command: []string{"add", report.MountPoint, report.NewDisk}}
	if k.Full(deadBytes) {
		f := report.Finding{
			Gravity: report.Caution, Message: "the volume is full, or nearly so; deleting still works",
			Steps: []report.Step{{Why: "Delete some files."}, add},
		}
		if hasSnapshots {
			f.Message = "the volume is full, or nearly so; deleting a snapshot still works, but deleting a file that is in one frees nothing, and may be refused"
		}
		findings = append(findings, f)
	}
	var most int64
	for _, m := range takers {
		most = max(most, l.roomOn(m))
	}
	for _, m := range takers {
		f := report.Finding{Gravity: report.Caution, Disk: m.Path}
		switch room := l.roomOn(m); {
		case room > l.journalBytes+k.spareBytes()+k.ShardBytes():
			continue
		case l.rationed[m.ID]:
			f.Message = m.Path + " is full: it refuses space that its filesystem shows as free, as under a quota"
			f.Steps = []report.Step{{Why: "Raise the quota on " + m.Path + ", or delete some files."}}
		case most > room+2*k.ShardBytes():
			f.Message = m.Path + " is full, while other disks have room"
			f.Steps = []report.Step{
				{Why: "Free some space on the filesystem of " + m.Path + "."},
				{Why: "Or put a larger disk in its place:", Command: []string{"replace", report.MountPoint, m.Path, report.NewDisk}},
			}
		default:
			continue
		}
		findings = append(findings, f)
	}
	return findings
}
